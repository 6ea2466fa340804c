<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS's own shared-memory segment holds half a megabyte, so it drops or delays camera images. This adds a large one.
  Our nodes load it where it fits, unless you have set a profile or the transports.
  Give it to the camera's process too: see docs/troubleshooting.md.
  It adds no network transport, so ROS's own discovery settings, such as localhost only, still hold.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>large_shared_memory</transport_id>
      <type>SHM</type>
      <maxMessageSize>16777216</maxMessageSize>
      <segment_size>67108864</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="contour_tracker" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>large_shared_memory</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
