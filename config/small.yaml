# Every rule once, on small scenes: for trying a change, a cluster or a new method. Its figures mean little.
results: results/small
datasets:
  streets VGA: {megapixels: 0.08, scenes: 2, exposures: [[0, 2, 4], [4, 3]]}
  streets 2 MP: null
  photographs: null
  motorcycle: null
  hard cases: null
  small subjects: null
  turning: null
  wind: {megapixels: 0.08, scenes: 1}
methods: {quality: null, DIS ultrafast: null, DIS medium: null, AlignMTB: null, no alignment: null, align_image_stack + enfuse: null}
ablation_datasets: [streets VGA]
sweeps:
  range sigma: null
  tile size: null
  sensor noise: null
  exposure gap: {values: [2, 4], methods: [balanced], megapixels: 0.08, scenes: 2}
timing: {megapixels: [0.08, 0.3], repeats: 1}
stress:
  brackets: 4
  methods: {quality: null}
  datasets:
    phone, turning: null
    kit zoom, collage: null
    dark, jerk: null
    dark, large subject: null
    dark, both: {megapixels: 0.08, scenes: 2}
error_time_dataset: streets VGA
metering_scenes: 4
figures:
  teaser: &first [{dataset: streets VGA, scene: 0}]
  before_after: *first
  tiles: *first
  repair: *first
  dark_matches: [{dataset: streets VGA, scene: 1}]
  radiance: *first
  dense_flow: *first
  comparison: *first
  flow_maps: *first
