# One closed curve, in pixels: x right, y down, (0, 0) the centre of the top-left pixel.
# The last point joins the first. The arrays are flat because rclpy is slow at lists of points.
float32[] x
float32[] y
float32[] sigma  # standard deviation along the normal, in pixels; empty where the tracker has none
bool hole        # true if the curve bounds a gap in the object
