# Each paper's method as published: with the paper's own measurement, and none of our aids. Pass it as
#   contour-tracker track INPUT --params config/papers.yaml --tracker pixelwise --out DIR
#   ros2 launch contour_tracker tracker.launch.py params_file:=config/papers.yaml tracker:=pixelwise
# Each tracker's page says what its paper leaves open, and how we fill that in. `fusion` is ours, and has no entry.
/**:
  ros__parameters:
    model: "none"

    bayes:
      supervise: false
      components: 1
      colour: false
      learning_rate: 0.0
      background_learning_rate: 0.0
      position_prior: 0.0
      evidence_limit: 0.0

    pixelwise:
      supervise: false
      window_cells: 7000
      components: 1
      colour: false
      learning_rate: 0.0
      background_learning_rate: 0.0
      position_prior: 0.0
      evidence_limit: 0.0
      model_noise: 0.0
      neighbours: 0
      noise_interval: 0

    observer:
      supervise: false
      segmentation: "mixture"
      adaptive: false
      evidence_limit: 6.0

    local_ekf:
      supervise: false
      window_cells: 8000
      segmentation: "mixture"
      adaptive: false
      widen: false

    # The paper is given contours. The mixtures supply them.
    particle:
      supervise: false
      segmentation: "mixture"
      distance: "one_sided"
      guided: false

    affine_particle:
      supervise: false
      values: "grey"
      localise: false
      descend_first: true

    cascade_particle:
      supervise: false
      velocity_gain: 1.0
      detection: false
      pressure: 0.0
      guarded_learning: false

    centroid:
      supervise: false
      edges: "image"
      narrowing: false
      localise: false
      reach: 0.1
      stiffness: 1.0
