"""What one frame says about a target: likelihoods, noise, classifiers, flow, edges and localisation."""
