cmake_minimum_required(VERSION 3.14)
project(contour_tracker)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Contour.msg
  msg/Mask.msg
  msg/ObjectPose.msg
  msg/TrackedObject.msg
  msg/TrackedObjectArray.msg
  srv/AddTarget.srv
  srv/CorrectTarget.srv
  srv/RemoveTarget.srv
  DEPENDENCIES builtin_interfaces geometry_msgs sensor_msgs std_msgs
)

# rosidl has claimed the Python package's name, so ament_python_install_package cannot install our modules.
# They go in beside the generated msg and srv.
ament_get_python_install_dir(python_dir)
set(module_dir "${python_dir}/${PROJECT_NAME}")
file(GLOB modules CONFIGURE_DEPENDS "${PROJECT_NAME}/[a-z]*.py")
file(GLOB subpackages CONFIGURE_DEPENDS "${PROJECT_NAME}/*/__init__.py")
list(TRANSFORM subpackages REPLACE "/__init__.py$" "")
install(FILES ${modules} ${PROJECT_NAME}/py.typed DESTINATION "${module_dir}")
install(DIRECTORY ${subpackages} DESTINATION "${module_dir}" PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

# rosidl installs an empty __init__.py, perhaps as a link into the build folder. Ours replaces it, last of all.
install(CODE "
  set(init \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${module_dir}/__init__.py\")
  file(REMOVE \"\${init}\")
  configure_file(\"${PROJECT_SOURCE_DIR}/${PROJECT_NAME}/__init__.py\" \"\${init}\" COPYONLY)
")

install(PROGRAMS scripts/tracker_node scripts/player scripts/contour-tracker DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/contour-tracker DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test
    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
    APPEND_ENV "PYTHONPATH=${PROJECT_SOURCE_DIR}/test"  # Humble's pytest does not read it from pyproject.toml
    TIMEOUT 1800
  )
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
