"""Images, bags, videos, folders and result files. Nothing here knows a tracker."""
