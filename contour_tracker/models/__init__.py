"""The pretrained networks: fetching their weights, their graphs, and the only ONNX Runtime sessions."""
