# How likely each pixel is to belong to the object. Pixels outside roi do not.
sensor_msgs/RegionOfInterest roi
uint8[] probability  # row-major over roi, 0 to 255; 128 and above is the object
