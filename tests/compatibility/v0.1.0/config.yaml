# Every key of config format 1, as release 0.1.0 reads it. Never edit this file.
format_version: 1
results: results/released
data: data
seed: 3
backends: [cpu]
datasets:
  streets VGA: {layout: rendered, megapixels: 0.05, scenes: 2, exposures: [[0, 2], [1, 2, 4]], noise: 2}
  streets 2 MP: null
  photographs: {layout: bundled, scenes: 1}
  own: {layout: brackets, path: "{data}"}
  stereo 2006: {layout: middlebury_2006, path: "{data}", disparity_scale: 3}
  stereo 2014: {layout: middlebury_2014, path: "{data}"}
  flow: {layout: flo, path: "{data}"}
  planes: {layout: oxford, path: "{data}"}
  dynamic: {layout: kalantari, path: "{data}"}
methods:
  paper: {kind: lnrreg, preset: paper}
  balanced: {kind: lnrreg, preset: balanced, params: {deghosting: mend, chain: false}}
  quality: {kind: lnrreg, preset: quality, time_up_to: 1}
  DIS ultrafast: {kind: dis, preset: ultrafast}
  DIS fast: {kind: dis, preset: fast}
  DIS medium: {kind: dis, preset: medium}
  SIFT + RANSAC: {kind: sift}
  SIFT clean: {kind: sift_clean}
  AlignMTB: {kind: mtb}
  align_image_stack + enfuse: {kind: hugin}
  no alignment: {kind: none}
  program: {kind: command, command: "program {reference} {source} {flow}", timeout: 60}
  words: {kind: command, command: [program, "{frames}", "{reference_index}", "{image}"]}
  flows: {kind: folder, path: "{data}", holds: flows}
  images: {kind: folder, path: "{data}", holds: images}
ablation_datasets: [streets VGA]
ablations:
  weights only: {preset: balanced, params: {deghosting: ssim, blend: full}}
sweeps:
  spatial sigma: {vary: sigma_s, values: [25, 400], methods: [paper], dataset: streets VGA}
  exposure gap: {vary: gap, values: [2], methods: [balanced], megapixels: 0.05, scenes: 1}
  sensor noise: {vary: noise, values: [1, 9], methods: [balanced]}
timing: {megapixels: [0.05, 0.3], repeats: 1, peers_fuse_up_to: 1}
error_time_dataset: streets VGA
metering_scenes: 2
performance: {frames: [], megapixels: [0.05, 0.3], thread_megapixels: [0.3], repeats: 1}
figures:
  before_after: &first [{dataset: streets VGA, scene: 0}]
  teaser: *first
  tiles: [{dataset: photographs, scene: motorcycle}]
  repair: *first
  dark_matches: *first
  radiance: *first
  dense_flow: *first
  comparison: *first
  flow_maps: *first
regression:
  baseline: baseline.json
  datasets:
    small: {layout: rendered, megapixels: 0.05, scenes: 1, exposures: [[0, 2]]}
    large: null
    photographs: null
  methods: {paper: {kind: lnrreg, preset: paper}, balanced: null, quality: null}
  timing: {megapixels: 0.05, repeats: 1}
  tolerances:
    quality: {epe: 0.03, epe_edges: 0.03, epe_outliers: 0.1, warp_error: 0.02, fused_psnr: 0.2, fused_ssim: 0.01, ghost_psnr: 0.3, psnr_mu: 0.3, psnr_l: 0.3}
    time: 0.6
