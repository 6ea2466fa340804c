"""The 6-DoF pose and the shape of a rigid object, from masked RGB-D frames and with no model of it beforehand."""
