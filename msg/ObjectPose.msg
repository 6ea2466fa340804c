# The ellipse that has the mask's moments, and how it moves.
float64 x              # centroid, in pixels
float64 y
float64 theta          # major axis, in radians from +x toward +y; continuous over time, so not wrapped
float64 major_axis     # full lengths, in pixels
float64 minor_axis
float64 area           # square pixels
float64 vx             # pixels a second
float64 vy
float64 omega          # radians a second
float64[9] covariance  # of x, y and theta, row-major

bool has_3d                               # whether pose_3d holds anything
geometry_msgs/PoseWithCovariance pose_3d  # in the image's optical frame, in metres
