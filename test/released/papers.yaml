# config/papers.yaml of version 0.1.0, without its comments. Users keep copies of it, so do not bring it up to date.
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
      segmentation: "mixture"
      adaptive: false
      widen: false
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
