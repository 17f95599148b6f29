# After config/published.yaml: the search that is committed in results/reference/stress.
seed: 7000
stress:
  brackets: 600
  methods: {quality: null}
  datasets:
    phone, turning: {megapixels: 5, scenes: 8}
    kit zoom, collage: {megapixels: 5, scenes: 8}
    dark, jerk: {scenes: 40}
    dark, large subject: {scenes: 40}
    dark, both: {scenes: 40}
