# Every target on one frame.
std_msgs/Header header  # the image's own
uint32 image_width
uint32 image_height
TrackedObject[] objects
