# The default run. config/README.md explains each key; a file given with --configfile is merged over this one.
format_version: 1
results: results
publish_to: results/reference
seed: 0
backends: auto # the CPU, and CUDA where there is a real device; or [cpu], or [cpu, cuda]

datasets:
  streets VGA:
    layout: rendered
    megapixels: 0.3
    scenes: 8
    # Per scene, in turn: stops under a good short exposure, then each later frame's stops above it.
    exposures: [[0, 2], [0, 3], [0, 4], [4, 4], [0, 2, 4], [5, 4], [2, 3], [6, 5]]
  streets 2 MP: {layout: rendered, megapixels: 2, scenes: 4, exposures: [[0, 2], [0, 3], [1, 4], [5, 4]]}
  photographs: {layout: bundled}
  motorcycle: {layout: parallax, scenes: 4, exposures: [[0, 3], [0, 2, 4], [5, 4], [0, 2]]}
  # A camera that jerks, and a bracket of ten stops.
  hard cases: {layout: collage, megapixels: 0.3, scenes: 3, shake: 12, exposures: [[0, 2], [0, 3], [5, 3, 6, 8, 10]]}
  small subjects: {layout: flock, megapixels: 0.3, scenes: 2}
  wind: {layout: staged, megapixels: 0.3, scenes: 2, exposures: [[0, 2], [0, 3]], noise: 0.5}
  turning: {layout: rigid, megapixels: 0.6, scenes: 2, exposures: [[0, 3], [0, 4], [0, 5], [0, 6]]}

# For `snakemake published` alone. To have an archive checked from its first download, give its sha256 beside its url.
download_folder: downloads
downloads:
  Kalantari test set:
    dataset: {layout: kalantari}
    archives: [{url: "https://cseweb.ucsd.edu/~viscomp/projects/SIG17HDR/PaperData/SIGGRAPH17_HDR_Testset.zip"}]
    terms: Published for research; we know of no stated licence. See cseweb.ucsd.edu/~viscomp/projects/SIG17HDR.
    citation: Kalantari and Ramamoorthi, Deep High Dynamic Range Imaging of Dynamic Scenes, ACM TOG 36(4), 2017.
  Middlebury 2005 exposures:
    dataset: {layout: middlebury_2006, disparity_scale: 3, real_exposures: true}
    archives:
      - url: https://vision.middlebury.edu/stereo/data/scenes2005/ThirdSize/zip-2views/ALL-2views.zip # the disparities
      - url: https://vision.middlebury.edu/stereo/data/scenes2005/ThirdSize/zip-2views/Art-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2005/ThirdSize/zip-2views/Books-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2005/ThirdSize/zip-2views/Dolls-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2005/ThirdSize/zip-2views/Laundry-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2005/ThirdSize/zip-2views/Moebius-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2005/ThirdSize/zip-2views/Reindeer-2views-3illum-3exp.zip
    terms: &middlebury Its authors allow use and publication, and ask to be cited. See vision.middlebury.edu/stereo/data.
    citation: &hirschmueller >-
      Scharstein and Pal, Learning Conditional Random Fields for Stereo, CVPR 2007;
      Hirschmueller and Scharstein, Evaluation of Cost Functions for Stereo Matching, CVPR 2007.
  Middlebury 2006 exposures:
    dataset: {layout: middlebury_2006, disparity_scale: 3, real_exposures: true}
    archives:
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/ALL-2views.zip # the disparities
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Aloe-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Baby1-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Baby2-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Baby3-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Bowling1-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Bowling2-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Cloth1-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Cloth2-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Cloth3-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Cloth4-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Flowerpots-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Lampshade1-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Lampshade2-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Midd1-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Midd2-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Monopoly-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Plastic-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Rocks1-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Rocks2-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Wood1-2views-3illum-3exp.zip
      - url: https://vision.middlebury.edu/stereo/data/scenes2006/ThirdSize/zip-2views/Wood2-2views-3illum-3exp.zip
    terms: *middlebury
    citation: *hirschmueller
  MiddEval3:
    dataset: {layout: middlebury_2014}
    archives:
      - {url: "https://vision.middlebury.edu/stereo/submit3/zip/MiddEval3-data-Q.zip"}
      - {url: "https://vision.middlebury.edu/stereo/submit3/zip/MiddEval3-GT0-Q.zip"}
      - {url: "https://vision.middlebury.edu/stereo/submit3/zip/MiddEval3-GTy-Q.zip"} # the vertical disparities
    terms: *middlebury
    citation: Scharstein et al., High-Resolution Stereo Datasets with Subpixel-Accurate Ground Truth, GCPR 2014.
  MEFB:
    dataset: {layout: mefb, real_exposures: true}
    archives: &mefb [{url: "https://github.com/xingchenzhang/MEFB/archive/9e185bf88de280b12a2d9a2ff12d66e40bc1ff91.zip"}]
    terms: &mefb_terms Published for research; it states no licence. See github.com/xingchenzhang/MEFB.
    citation: &zhang Zhang, Benchmarking and Comparing Multi-exposure Image Fusion Algorithms, Information Fusion 74, 2021.

# The groups of datasets on which the paper's claims are judged, each apart. Those that a run lacks are passed over.
claims:
  simulated: [streets VGA, streets 2 MP, motorcycle]
  Middlebury, downloaded: [Middlebury 2005 exposures, Middlebury 2006 exposures, MiddEval3]

# The claims and the speed table look for some of these names.
methods:
  paper: {kind: lnrreg, preset: paper}
  balanced: {kind: lnrreg, preset: balanced}
  quality: {kind: lnrreg, preset: quality}
  DIS ultrafast: {kind: dis, preset: ultrafast}
  DIS fast: {kind: dis, preset: fast}
  DIS medium: {kind: dis, preset: medium}
  SIFT + RANSAC: {kind: sift, time_up_to: 5}
  SIFT clean: {kind: sift_clean, time_up_to: 2}
  AlignMTB: {kind: mtb}
  align_image_stack + enfuse: {kind: hugin, time_up_to: 2}
  no alignment: {kind: none}
  reference alone: {kind: reference}

# The method against which the tables test each other one, scene by scene.
compare_with: balanced
# The methods that the picture figures show. Unless this is changed, your own methods join them.
figure_methods: [SIFT + RANSAC, DIS medium, paper, balanced]

# The methods whose flows are tried with every merge. Those that a run lacks are passed over.
crossed_flows: [paper, balanced, DIS medium, SIFT + RANSAC]

# What is ranked among the published methods, on each dataset in the mefb layout. None of those aligns.
leaderboard:
  lnrreg: {kind: lnrreg, preset: balanced}
  lnrreg, not aligned: {kind: lnrreg, preset: balanced, align: false}
  lnrreg, strength 0, not aligned: {kind: lnrreg, preset: balanced, params: {strength: 0}, align: false}
  lnrreg, Mertens's look, not aligned: {kind: lnrreg, preset: balanced, params: {look: mertens}, align: false}
  OpenCV's Mertens: {kind: none}
  enfuse: {kind: enfuse}
  reference alone: {kind: reference}

ablation_datasets: [streets VGA, photographs, hard cases, small subjects, MiddEval3]
ablations:
  no equalization: {preset: paper, params: {normalize: false}}
  no Eq. 2: {preset: paper, params: {corner_threshold: -1}}
  no pyramid: {preset: paper, params: {max_levels: 1}}
  no weeding: {preset: paper, params: {weeding: none}}
  plain RANSAC: {preset: paper, params: {weeding: ransac}}
  homography only: {preset: paper, params: {propagation: homography}}
  edge-blind interpolation: {preset: paper, params: {sigma_r: .inf}}
  no SSIM weight: {preset: paper, params: {deghosting: none}}
  no common tone curve: {preset: balanced, params: {normalize: false}}
  no first guess: {preset: balanced, params: {first_guess: false}}
  the paper's shallow pyramid: {preset: balanced, params: {min_level_side: 100}}
  a quarter of the working size: {preset: balanced, params: {working_megapixels: 0.1}}
  colour-blind patches: {preset: balanced, params: {patch_colour_sigma: .inf}}
  no guesses from neighbours: {preset: balanced, params: {guesses: 0}}
  no search for small subjects: {preset: balanced, params: {rescue_share: 0}}
  no Lucas-Kanade steps: {preset: balanced, params: {refinements: 0}}
  no vote: {preset: balanced, params: {weeding: none}}
  no occlusion check: {preset: balanced, params: {occlusion_check: false}}
  no check of the lighting: {preset: balanced, params: {lighting_check: false}}
  no check for a large subject: {preset: balanced, params: {subject_check: false}}
  no check of rigidity: {preset: balanced, params: {rigidity_check: false}}
  no bend in the camera's motion: {preset: balanced, params: {flexible_camera: false}}
  no patches at full size: {preset: balanced, params: {full_size_patches: 0}}
  no check of the gain in cost: {preset: balanced, params: {gain_check: false}}
  no check for tears: {preset: balanced, params: {tear_check: false}}
  no edges of motion: {preset: balanced, params: {motion_edges: false}}
  no sharpening: {preset: balanced, params: {sharpen: false}}
  no chain of exposures: {preset: balanced, params: {chain: false}}
  SSIM weight for mending: {preset: balanced, params: {deghosting: ssim, blend: full}}
  no deghosting: {preset: balanced, params: {deghosting: none}}
  Mertens's look: {preset: balanced, params: {look: mertens}}
  full-size blend: {preset: balanced, params: {blend: full}}

sweeps:
  spatial sigma: {vary: sigma_s, values: [25, 100, 400, 1600], methods: [paper], dataset: streets VGA}
  range sigma: {vary: sigma_r, values: [0.06, 0.25, 1, 4, 16], methods: [paper], dataset: streets VGA}
  tile size: {vary: tiles, values: [5, 10, 20, 40], methods: [paper], dataset: streets VGA}
  exposure gap: {vary: gap, values: [1, 3, 5, 6], scenes: 2, methods: [paper, balanced, DIS medium, SIFT + RANSAC]}
  sensor noise: {vary: noise, values: [1, 3, 9, 27], scenes: 2, methods: [paper, balanced, DIS medium, SIFT + RANSAC]}

timing:
  megapixels: [0.3, 2, 5]
  repeats: 3
  peers_fuse_up_to: 5
error_time_dataset: streets 2 MP
metering_scenes: 12

# For `snakemake performance`.
performance:
  frames: [] # three files for the whole command; by default, rendered ones of 12 MP
  megapixels: [0.3, 5, 12, 24, 50]
  thread_megapixels: [5, 12]
  repeats: 3

# For `snakemake stress`. The brackets' seeds count up from `seed`. Add radiance_maps: FOLDER for more scenes.
stress:
  brackets: 300
  methods: {balanced: {preset: balanced}, quality: {preset: quality}}
  # The flow on these is scored beside DIS medium's. docs/datasets.md gives the reasons for the shutters and the lenses.
  datasets:
    # A homography leaves under a pixel here, which only a large frame shows.
    phone, turning: {layout: static, megapixels: 2, scenes: 2, readout_ms: 30, distortion: -0.015}
    kit zoom, collage: {layout: collage, megapixels: 2, scenes: 2, readout_ms: 60, distortion: -0.04}
    # Four to seven stops under, where noise hides fine texture. The jerk is of 4 degrees, or about 40 px.
    dark, jerk:
      layout: collage
      megapixels: 0.3
      scenes: 5
      exposures: &dark [[4, 3], [5, 4], [6, 3], [6, 5], [7, 4]]
      shake: 8
      readout_ms: 30
      distortion: -0.015
    dark, large subject: {layout: passing, megapixels: 0.3, scenes: 5, exposures: *dark}
    dark, both: {layout: passing, megapixels: 0.3, scenes: 5, exposures: *dark, shake: 8, readout_ms: 30, distortion: -0.015}

# Real brackets of still scenes, for `snakemake train` and `snakemake stress`.
still_brackets:
  folders: [] # each holds a folder for every bracket; without any, `train` fetches the downloads
  moving: [Set, buildingRoad, flowerGate] # scenes with parallax, which are passed over
  downloads:
    MEFB:
      within: ["*/input"]
      archives: *mefb
      terms: *mefb_terms
      citation: *zhang
    tripod:
      within: ["*/Dataset/dataset1/HDRPS_downsampling_8", "*/Dataset/dataset2/DF_ICCV17_data"]
      archives:
        - url: https://github.com/hangxiaotian/Perceptual-Multi-exposure-Image-Fusion/archive/47ac9b940aa1ca3a4d9b1869c3920d3dfc160c8e.zip
      terms: Published for research; it states no licence. See github.com/hangxiaotian/Perceptual-Multi-exposure-Image-Fusion.
      citation: >-
        Fairchild, The HDR Photographic Survey, 2007; Prabhakar, Srikar and Babu, DeepFuse, ICCV 2017; gathered by X. Liu.

# For `snakemake train`. The shipped weights were made with these settings.
training:
  parts: 24
  pairs: 250 # in each part; a pair gives four examples
  steps: 12000
  scenes: [
    "Ahwahnee Great Lounge", "Bandon Sunset (1)", "Ben&Jerry's", "Blooming Gorse (2)", "Cades Cove",
    "Cemetery Tree (2)", "Delicate Arch", "Delicate Flowers", "Devil's Tower", Flamingo, "Four Corners Storm",
    "General Grant", "General Sherman", Seq_11, Seq_15, Seq_17, Seq_18, Seq_24, Seq_25, Seq_26, Seq_27, Seq_29,
    Seq_32, Seq_34, Seq_36, Seq_39, Seq_41, Seq_67, Seq_69, Seq_70, Seq_71, Seq_72, Seq_73, Seq_74, Seq_76,
    "UR Chapel (2)", "Willy Sentinel", AirBellowsGap, Arno, Bathtub, Cave, Chair, Church, Door, ICCV_02, ICCV_04,
    ICCV_09, ICCV_12, ICCV_14, Kluki, Knossos8, Land, MadisonCapitol, Night, SevenElevenNight, TableLamp, Tree,
    WaffleHouse, WillyDesk, Window2, YellowHall, Zentrum, dessert, disney2, sculpture, town2]
  validation: [
    "Bigfoot Pass", "Cemetery Tree (1)", "El Capitan", Frontier, Seq_14, Seq_16, Seq_21, Seq_28, Seq_68, Seq_75,
    "UR Chapel (1)", BalancedRock, ICCV_07, Landscape, Museum1, Office, hongkong_02, hyderPark, tower]

# The scenes that each picture shows, by number from 0 or by name. If a dataset of real brackets is configured, its
# scene number `real` is shown instead.
figures:
  before_after: [{dataset: photographs, scene: motorcycle, real: 5}]
  teaser: [{dataset: motorcycle, scene: 3, real: 10}]
  tiles: [{dataset: photographs, scene: astronaut, real: 3}]
  repair: [{dataset: streets VGA, scene: 0, real: 5}]
  dark_matches: [{dataset: streets VGA, scene: 5}, {dataset: streets VGA, scene: 7, real: 17}]
  radiance: [{dataset: wind, scene: 1, real: 6}]
  dense_flow: [{dataset: streets VGA, scene: 4, real: 10}]
  comparison:
    - {dataset: streets VGA, scene: 1, real: 4}
    - {dataset: hard cases, scene: 0, real: 5}
    - {dataset: small subjects, scene: 1, real: 8}
  flow_maps: [{dataset: streets VGA, scene: 2}, {dataset: small subjects, scene: 0}]

regression:
  baseline: results/baseline.json
  datasets:
    small: {layout: rendered, megapixels: 0.3, scenes: 4, exposures: [[0, 2], [0, 4], [0, 2, 4], [4, 4]]}
    large: {layout: rendered, megapixels: 2, scenes: 1, exposures: [[0, 3]]}
    photographs: {layout: bundled}
    wind: {layout: staged, megapixels: 0.3, scenes: 4, exposures: [[0, 2], [0, 3]], noise: 0.5}
    turning: {layout: rigid, megapixels: 0.6, scenes: 4, exposures: [[0, 3], [0, 4], [0, 5], [0, 6]]}
  methods:
    paper: {kind: lnrreg, preset: paper}
    balanced: {kind: lnrreg, preset: balanced}
    quality: {kind: lnrreg, preset: quality}
    reference alone: {kind: reference}
  timing: {megapixels: 5, repeats: 7}
  stress: {brackets: 60, methods: {balanced: {preset: balanced}}}
  tolerances:
    # Errors may grow by this share, and scores fall by this much.
    quality: {epe: 0.03, epe_edges: 0.03, epe_worst: 0.15, warp_error: 0.02, fused_psnr: 0.2, ghost_psnr: 0.3, mef_ssim: 0.003, lost_highlights: 0.2, psnr_mu: 0.3}
    # The share by which a time may exceed that of the baseline's commit, which is timed in the same run.
    slowdown: 0.12
    # Where git cannot supply that commit: the share by which a time's stored ratio to DIS fast's may grow.
    time: 0.6
    # The same for CPU time on one thread, which is far steadier.
    cpu_time: 0.15
    # How many more brackets may fail a check: another processor's rounding can tip one over a limit.
    stress: 1
