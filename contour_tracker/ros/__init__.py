"""The nodes, their parameters and message conversion. Only this subpackage imports ROS."""
