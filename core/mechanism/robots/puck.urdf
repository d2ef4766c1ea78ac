<?xml version="1.0"?>
<!-- A 1 kg puck that slides in the plane, on a weightless gantry. -->
<robot name="puck">
  <link name="table">
    <inertial><mass value="0"/><inertia ixx="0" ixy="0" ixz="0" iyy="0" iyz="0" izz="0"/></inertial>
  </link>
  <link name="gantry">
    <inertial><mass value="0"/><inertia ixx="0" ixy="0" ixz="0" iyy="0" iyz="0" izz="0"/></inertial>
  </link>
  <link name="puck">
    <visual>
      <origin xyz="0 0 0.1"/>
      <geometry><cylinder radius="0.22" length="0.2"/></geometry>
      <material name="blue"><color rgba="0.12 0.4 0.8 1"/></material>
    </visual>
    <inertial><mass value="1"/><inertia ixx="0.015" ixy="0" ixz="0" iyy="0.015" iyz="0" izz="0.024"/></inertial>
  </link>
  <joint name="x" type="prismatic">
    <parent link="table"/><child link="gantry"/><axis xyz="1 0 0"/>
    <limit lower="-1e6" upper="1e6" effort="1e9" velocity="1e6"/>
  </joint>
  <joint name="y" type="prismatic">
    <parent link="gantry"/><child link="puck"/><axis xyz="0 1 0"/>
    <limit lower="-1e6" upper="1e6" effort="1e9" velocity="1e6"/>
  </joint>
</robot>
