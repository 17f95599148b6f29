$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's config. config/README.md explains it.
type: object
additionalProperties: false
required: [format_version, results, seed, datasets, methods, ablation_datasets, error_time_dataset, timing, metering_scenes, figures, regression, backends, performance]
properties:
  format_version: {const: 1}
  results: {type: string, pattern: "^[^{}]+$"}
  data: {type: [string, integer]}
  file: {type: string}
  publish_to: {type: string, minLength: 1}
  download_folder: {type: string, pattern: "^[^{}]+$"}
  downloads:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [archives, terms, citation, dataset]
      properties:
        terms: {type: string}
        citation: {type: string}
        archives: {$ref: "#/$defs/archives"}
        dataset:
          type: object
          additionalProperties: false
          required: [layout]
          properties:
            layout: {enum: [brackets, middlebury_2006, middlebury_2014, flo, oxford, kalantari, tel, ntire, hu, mefb, radiance_maps]}
            scenes: {$ref: "#/$defs/count"}
            disparity_scale: {type: number, exclusiveMinimum: 0}
            real_exposures: {type: boolean}
            untouched: {type: boolean}
          if: {properties: {layout: {const: middlebury_2006}}}
          then: {required: [disparity_scale]}
  claims: {type: object, additionalProperties: {type: array, items: {type: string}}}
  seed: {type: integer, minimum: 0}
  backends: {enum: [auto, [cpu], [cpu, cuda], [cuda, cpu], [cuda]]}
  datasets: {$ref: "#/$defs/datasets"}
  methods: {$ref: "#/$defs/methods"}
  keep: {$ref: "#/$defs/words"}
  compare_with: {type: string}
  figure_methods: {$ref: "#/$defs/words"}
  crossed_flows: {type: array, uniqueItems: true, items: {type: string}}
  leaderboard: {if: {const: {}}, else: {$ref: "#/$defs/methods"}}
  ablations:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [params]
      properties:
        preset: {enum: [paper, balanced]}
        method: {type: string}
        params: {type: object}
      if: {required: [preset]}
      then: {maxProperties: 2}
      else: {required: [method]}
  ablation_datasets: {type: array, uniqueItems: true, items: {type: string}}
  error_time_dataset: {type: string}
  sweeps:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [vary, values, methods]
      properties:
        vary: {type: string}
        values: {type: array, minItems: 1, uniqueItems: true}
        measure: {enum: [epe, epe_edges, epe_worst, epe_outliers, aepe, fl_all, warp_error, residual_shift, matches_correct, mef_ssim_exact, mef_ssim_estimated, fused_psnr, fused_ssim, ghost_psnr, lost_highlights, psnr_mu, psnr_l, ssim_mu, ssim_l, pu21_psnr]}
        methods: {type: array, minItems: 1, items: {type: string}}
        dataset: {type: string}
        megapixels: {$ref: "#/$defs/megapixels"}
        scenes: {$ref: "#/$defs/count"}
  timing:
    type: object
    additionalProperties: false
    required: [megapixels, repeats, peers_fuse_up_to]
    properties:
      megapixels: {type: array, uniqueItems: true, items: {$ref: "#/$defs/megapixels"}}
      repeats: {$ref: "#/$defs/count"}
      peers_fuse_up_to: {type: number, minimum: 0}
  performance:
    type: object
    additionalProperties: false
    required: [frames, megapixels, thread_megapixels, repeats]
    properties:
      frames: {type: array, items: {type: string}, oneOf: [{maxItems: 0}, {minItems: 3, maxItems: 3}]}
      megapixels: {type: array, minItems: 2, uniqueItems: true, items: {$ref: "#/$defs/megapixels"}}
      thread_megapixels: {type: array, minItems: 1, items: {$ref: "#/$defs/megapixels"}}
      repeats: {$ref: "#/$defs/count"}
  stress:
    type: object
    additionalProperties: false
    required: [brackets, methods]
    properties:
      brackets: {$ref: "#/$defs/count"}
      methods: {$ref: "#/$defs/presets"}
      radiance_maps: {type: string, minLength: 1}
      datasets:
        if: {const: {}}
        else:
          allOf:
            - $ref: "#/$defs/datasets"
            - additionalProperties: {properties: {layout: {enum: [rendered, rigid, collage, flock, passing, static, parallax]}}}
  still_brackets:
    type: object
    additionalProperties: false
    properties:
      folders: {$ref: "#/$defs/words"}
      moving: {$ref: "#/$defs/words"}
      downloads:
        type: object
        additionalProperties:
          type: object
          additionalProperties: false
          required: [within, archives, terms, citation]
          properties:
            within: {$ref: "#/$defs/words", minItems: 1}
            archives: {$ref: "#/$defs/archives"}
            terms: {type: string}
            citation: {type: string}
  training:
    type: object
    additionalProperties: false
    required: [parts, pairs, steps, scenes, validation]
    properties:
      parts: {$ref: "#/$defs/count"}
      pairs: {$ref: "#/$defs/count"}
      steps: {type: integer, minimum: 20}
      scenes: {$ref: "#/$defs/words", minItems: 1}
      validation: {$ref: "#/$defs/words", minItems: 1}
  metering_scenes: {type: integer, minimum: 2}
  figures:
    type: object
    propertyNames: {enum: [before_after, teaser, tiles, repair, dark_matches, radiance, dense_flow, comparison, flow_maps]}
    additionalProperties:
      type: array
      minItems: 1
      items:
        type: object
        additionalProperties: false
        required: [dataset, scene]
        properties:
          dataset: {type: string}
          scene: {type: [integer, string], minimum: 0}
          real: {type: integer, minimum: 0}
  regression:
    type: object
    additionalProperties: false
    required: [baseline, datasets, methods, timing, tolerances]
    properties:
      baseline: {type: string}
      datasets: {$ref: "#/$defs/datasets"}
      methods: {$ref: "#/$defs/methods"}
      timing:
        type: object
        additionalProperties: false
        required: [megapixels, repeats]
        properties:
          megapixels: {$ref: "#/$defs/megapixels"}
          repeats: {$ref: "#/$defs/count"}
      stress:
        type: object
        additionalProperties: false
        required: [brackets, methods]
        properties:
          brackets: {$ref: "#/$defs/count"}
          methods: {$ref: "#/$defs/presets"}
      tolerances:
        type: object
        additionalProperties: false
        required: [quality, time]
        properties:
          quality:
            type: object
            propertyNames: {enum: [epe, epe_edges, epe_worst, epe_outliers, warp_error, fused_psnr, fused_ssim, ghost_psnr, mef_ssim, lost_highlights, psnr_mu, psnr_l]}
            additionalProperties: {type: number, minimum: 0}
          time: {type: number, minimum: 0}
          slowdown: {type: number, minimum: 0}
          cpu_time: {type: number, minimum: 0}
          stress: {type: integer, minimum: 0}

$defs:
  count: {type: integer, minimum: 1}
  megapixels: {type: number, minimum: 0.01, maximum: 250}
  archives:
    type: array
    minItems: 1
    items:
      type: object
      additionalProperties: false
      required: [url]
      properties:
        url: {type: string, pattern: "^https?://.+/[^/]+$"}
        sha256: {type: string, pattern: "^[0-9a-fA-F]{64}$"}
  function: {type: string, pattern: "^.+:\\w+$"}
  words: {type: array, items: {type: string, minLength: 1}}
  presets:
    type: object
    minProperties: 1
    additionalProperties:
      type: object
      additionalProperties: false
      required: [preset]
      properties:
        preset: {enum: [paper, balanced, quality]}
        params: {type: object}
  datasets:
    type: object
    minProperties: 1
    additionalProperties:
      type: object
      additionalProperties: false
      required: [layout]
      properties:
        layout: {enum: [rendered, staged, rigid, collage, flock, passing, static, parallax, bundled, files, brackets, middlebury_2006, middlebury_2014, flo, oxford, kalantari, tel, ntire, hu, mefb, radiance_maps]}
        path: {type: string, minLength: 1}
        scenes: {$ref: "#/$defs/count"}
        megapixels: {$ref: "#/$defs/megapixels"}
        exposures:
          type: array
          minItems: 1
          items: {type: array, minItems: 2, items: {type: number, minimum: 0, maximum: 20}}
        optional: {type: boolean}
        real_exposures: {type: boolean}
        untouched: {type: boolean}
        shake: {type: number, minimum: 0, maximum: 20}
        readout_ms: {type: number, minimum: 0, maximum: 100}
        distortion: {type: number, minimum: -0.1, maximum: 0.05}
        noise: {type: number, minimum: 0}
        disparity_scale: {type: number, exclusiveMinimum: 0}
        frames: {type: string, minLength: 1}
        still: {type: string, minLength: 1}
        flow: {type: string, minLength: 1}
        radiance: {type: string, minLength: 1}
        stops: {type: [string, array], minLength: 1, minItems: 2, items: {type: number}}
        reference: {type: integer, minimum: 0}
        gamma: {type: number, exclusiveMinimum: 0}
        simulated: {type: boolean}
      dependentRequired:
        {still: [frames], flow: [frames], radiance: [frames, stops], stops: [frames], reference: [frames], gamma: [frames], simulated: [frames]}
      allOf:
        - if: {required: [layout], properties: {layout: {const: files}}}
          then: {required: [frames]}
        - if: {required: [frames]}
          then: {properties: {layout: {const: files}}}
        - if: {required: [layout], properties: {layout: {enum: [rendered, staged, rigid, collage, flock, passing, static]}}}
          then: {required: [megapixels]}
        - if: {required: [real_exposures], properties: {real_exposures: {const: true}}}
          then: {properties: {layout: {enum: [brackets, middlebury_2006, middlebury_2014, oxford, kalantari, tel, mefb, files]}}}
        - if: {anyOf: [{required: [readout_ms]}, {required: [distortion]}]}
          then: {properties: {layout: {enum: [rendered, collage, flock, passing, static, rigid]}}}
        - if: {required: [shake]}
          then: {properties: {layout: {enum: [rendered, collage, flock, passing, static]}}}
        - if: {required: [layout], properties: {layout: {const: middlebury_2006}}}
          then: {required: [disparity_scale]}
        - if: {required: [layout], properties: {layout: {enum: [files, brackets, middlebury_2006, middlebury_2014, flo, oxford, kalantari, tel, ntire, hu, mefb, radiance_maps]}}}
          then: {required: [path]}
  methods:
    type: object
    minProperties: 1
    additionalProperties:
      type: object
      additionalProperties: false
      required: [kind]
      properties:
        kind: {enum: [lnrreg, none, reference, sift, sift_clean, mtb, dis, hugin, enfuse, command, function, folder]}
        preset: {type: string}
        params: {type: object}
        align: {type: boolean}
        command: {type: [string, array], minItems: 1, minLength: 1, pattern: "\\{(flow|image|radiance(\\.exr|\\.npy)?)\\}"}
        flow: {$ref: "#/$defs/function"}
        image: {$ref: "#/$defs/function"}
        radiance: {$ref: "#/$defs/function"}
        depends: {$ref: "#/$defs/words"}
        timeout: {type: number, exclusiveMinimum: 0}
        path: {type: string, minLength: 1}
        holds: {enum: [flows, images]}
        time_up_to: {type: number, minimum: 0}
      allOf:
        - if: {required: [kind], properties: {kind: {const: lnrreg}}}
          then: {required: [preset], properties: {preset: {enum: [paper, balanced, quality]}}}
        - if: {required: [align]}
          then: {properties: {kind: {const: lnrreg}}}
        - if: {required: [kind], properties: {kind: {const: dis}}}
          then: {required: [preset], properties: {preset: {enum: [ultrafast, fast, medium]}}}
        - if: {required: [kind], properties: {kind: {const: command}}}
          then: {required: [command]}
        - if: {required: [kind], properties: {kind: {const: function}}}
          then: {if: {not: {anyOf: [{required: [image]}, {required: [radiance]}]}}, then: {required: [flow]}}
        - if: {anyOf: [{required: [flow]}, {required: [image]}, {required: [radiance]}]}
          then: {properties: {kind: {const: function}}}
        - if: {required: [kind], properties: {kind: {const: folder}}}
          then: {required: [path, holds]}
