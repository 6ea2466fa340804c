# One target on one frame.
uint8 TRACKING=0
uint8 OCCLUDED=1  # mostly hidden: the pose is a prediction
uint8 LOST=2      # not in view: no mask and no contour

string id
uint8 label         # this target's value in ~/labels
uint8 state
float32 confidence  # 0 to 1: the overlap to expect between the mask and the object
Contour[] contours
Mask mask
ObjectPose pose
