<?xml version="1.0"?>
<!-- A 1 kg cart with a uniform pole of 0.1 kg and 1 m, hinged at its foot. 0 rad is upright. -->
<robot name="cart-pole">
  <link name="rail">
    <visual>
      <origin xyz="0 0 -0.09"/>
      <geometry><box size="20 0.04 0.03"/></geometry>
      <material name="steel"><color rgba="0.45 0.48 0.52 1"/></material>
    </visual>
    <inertial><mass value="0"/><inertia ixx="0" ixy="0" ixz="0" iyy="0" iyz="0" izz="0"/></inertial>
  </link>
  <link name="cart">
    <visual>
      <geometry><box size="0.35 0.2 0.15"/></geometry>
      <material name="blue"><color rgba="0.12 0.4 0.8 1"/></material>
    </visual>
    <inertial><mass value="1"/><inertia ixx="0.005" ixy="0" ixz="0" iyy="0.012" iyz="0" izz="0.014"/></inertial>
  </link>
  <link name="pole">
    <visual>
      <origin xyz="0 0 0.5"/>
      <geometry><cylinder radius="0.02" length="1"/></geometry>
      <material name="red"><color rgba="0.8 0.25 0.2 1"/></material>
    </visual>
    <inertial>
      <origin xyz="0 0 0.5"/><mass value="0.1"/>
      <inertia ixx="0.00833333" ixy="0" ixz="0" iyy="0.00833333" iyz="0" izz="0.00002"/>
    </inertial>
  </link>
  <joint name="slider" type="prismatic">
    <parent link="rail"/><child link="cart"/><axis xyz="1 0 0"/>
    <limit lower="-10" upper="10" effort="100" velocity="20"/>
  </joint>
  <joint name="hinge" type="continuous">
    <parent link="cart"/><child link="pole"/><axis xyz="0 1 0"/>
  </joint>
</robot>
