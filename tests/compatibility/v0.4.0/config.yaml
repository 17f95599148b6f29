# Every key, layout and kind that release 0.4.0 added to config format 1. Never edit this file.
format_version: 1
results: results/released
data: data
keep: [methods, datasets]
datasets:
  passing: {layout: passing, megapixels: 0.1, scenes: 1, readout_ms: 30, distortion: -0.01}
  static: {layout: static, megapixels: 0.1, scenes: 1}
  tel: {layout: tel, path: "{data}"}
  ntire: {layout: ntire, path: "{data}"}
  own:
    layout: files
    path: "{data}"
    frames: "{scene}/*.png"
    still: "{scene}/*.tif"
    flow: "{scene}/*.flo"
    radiance: "{scene}/*.hdr"
    stops: [0, 2]
    reference: 0
    gamma: 2.2
    simulated: true
  as shot: {layout: middlebury_2014, path: "{data}", untouched: true, optional: true}
methods:
  mine: {kind: function, flow: "mine.py:flow", image: "mine.py:image", radiance: "mine.py:light", depends: [mine.py]}
  merger: {kind: command, command: "merge {frames} {radiance.exr}"}
compare_with: quality
figure_methods: [paper, mine]
ablations:
  coarser: {method: quality, params: {grid_step: 8}}
sweeps:
  look: {vary: look, values: [natural, mertens], methods: [balanced], dataset: passing, measure: mef_ssim_exact}
timing: {megapixels: []}
stress:
  brackets: 2
  datasets:
    passing: {layout: passing, megapixels: 0.1, scenes: 1}
still_brackets:
  folders: ["{data}"]
  moving: [street]
  downloads:
    more: {within: ["*/input"], archives: [{url: "http://127.0.0.1/a.zip"}], terms: None., citation: Nobody.}
training: {parts: 1, pairs: 2, steps: 20, scenes: [scene], validation: [other]}
regression:
  baseline: baseline.json
  datasets:
    small: {layout: rendered, megapixels: 0.05, scenes: 1, exposures: [[0, 2]]}
    large: null
    photographs: null
    wind: null
    turning: null
  methods: {paper: {kind: lnrreg, preset: paper}, balanced: null, quality: null, reference alone: null}
  timing: {megapixels: 0.05, repeats: 1}
  stress: {brackets: 1, methods: {balanced: null, paper: {preset: paper}}}
  tolerances: {slowdown: 0.2}
