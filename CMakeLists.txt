cmake_minimum_required(VERSION 3.20)
project(ccpa_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)

set(interface_dependencies action_msgs builtin_interfaces geometry_msgs std_msgs)
foreach(dependency IN LISTS interface_dependencies)
  find_package(${dependency} REQUIRED)
endforeach()

# The ROS wheels hold no C++ node that could use the C++ interfaces, which take most of the build.
option(CCPA_PYTHON_ONLY "Generate only the interfaces that rclpy needs" OFF)
if(CCPA_PYTHON_ONLY)
  list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")
endif()

file(GLOB interfaces RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS
  msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${interface_dependencies})

if(CCPA_PYTHON_ONLY)
  # Its sources are small, and each would parse the same large headers.
  set_target_properties(${PROJECT_NAME}__rosidl_typesupport_fastrtps_c
    PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()

# CMake refuses to export a folder inside the sources, and numpy's is one if it lies in .venv/.
set(python_target ${PROJECT_NAME}__rosidl_generator_py)
get_target_property(folders ${python_target} INTERFACE_INCLUDE_DIRECTORIES)
if(folders)
  list(TRANSFORM folders REPLACE "^/.*" "$<BUILD_INTERFACE:\\0>")
  set_target_properties(${python_target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
endif()

# The ROS wheels export include folders of the machine that built them, and CMake refuses a
# target that lists a missing folder. Deferred, so that it sees every imported target.
function(drop_missing_include_folders)
  get_directory_property(targets IMPORTED_TARGETS)
  list(FILTER targets INCLUDE REGEX "__rosidl_generator_py$")
  foreach(target IN LISTS targets)
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    set(present "")
    foreach(folder IN LISTS folders)
      if(EXISTS "${folder}")
        list(APPEND present "${folder}")
      endif()
    endforeach()
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${present}")
  endforeach()
endfunction()
cmake_language(DEFER CALL drop_missing_include_folders)

# ament_python_install_package() would collide with the generated package of the same name.
# Installed after it, our sources join it and our __init__.py replaces its empty one. Deferred,
# because from Lyrical on the generated package is installed as late as ament_package().
function(install_python_sources)
  install(DIRECTORY ${PROJECT_NAME}/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
    PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
endfunction()
cmake_language(DEFER CALL install_python_sources)

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

file(STRINGS resource/executables executables)
foreach(executable IN LISTS executables)
  install(PROGRAMS resource/start DESTINATION lib/${PROJECT_NAME} RENAME ${executable})
endforeach()
install(PROGRAMS resource/start DESTINATION bin RENAME ccpa)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest QUIET)
  if(ament_cmake_pytest_FOUND)
    ament_add_pytest_test(pytest test TIMEOUT 3600 WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}")
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
