# Every key, layout and kind that release 0.2.0 added to config format 1. Never edit this file.
format_version: 1
results: results/released
publish_to: results/copied
download_folder: fetched
data: data
datasets:
  staged: {layout: staged, megapixels: 0.05}
  rigid: {layout: rigid, megapixels: 0.05}
  collage: {layout: collage, megapixels: 0.05, shake: 3}
  birds: {layout: flock, megapixels: 0.05}
  depth: {layout: parallax, scenes: 1}
  sensor: {layout: hu, path: "{data}"}
  maps: {layout: radiance_maps, path: "{data}", megapixels: 0.05}
  absent: {layout: brackets, path: nowhere, optional: true}
downloads:
  fetched:
    dataset: {layout: middlebury_2006, disparity_scale: 3, scenes: 1}
    archives: [{url: "http://127.0.0.1/a.zip", sha256: "0000000000000000000000000000000000000000000000000000000000000000"}]
    terms: None.
    citation: Nobody.
claims:
  own: [collage, birds]
methods:
  alone: {kind: reference}
  plain: {kind: lnrreg, preset: balanced, params: {look: mertens}}
figures:
  teaser: [{dataset: depth, scene: 0, real: 1}]
regression:
  baseline: baseline.json
  datasets:
    small: {layout: rendered, megapixels: 0.05, scenes: 1, exposures: [[0, 2]]}
    large: null
    photographs: null
    wind: null
    turning: null
  methods: {paper: {kind: lnrreg, preset: paper}, balanced: null, quality: null, reference alone: {kind: reference}}
  timing: {megapixels: 0.05, repeats: 1}
  tolerances:
    quality: {epe_worst: 0.15, mef_ssim: 0.003, lost_highlights: 0.2}
    cpu_time: 0.15
