<?xml version="1.0"?>
<!-- A 2 kg cart on a rail. Its limits are out of the way: a scenario sets its own. -->
<robot name="cart">
  <link name="rail">
    <visual>
      <origin xyz="0 0 -0.2"/>
      <geometry><box size="200 0.1 0.05"/></geometry>
      <material name="steel"><color rgba="0.45 0.48 0.52 1"/></material>
    </visual>
    <inertial><mass value="0"/><inertia ixx="0" ixy="0" ixz="0" iyy="0" iyz="0" izz="0"/></inertial>
  </link>
  <link name="cart">
    <visual>
      <geometry><box size="0.6 0.4 0.35"/></geometry>
      <material name="blue"><color rgba="0.12 0.4 0.8 1"/></material>
    </visual>
    <inertial><mass value="2"/><inertia ixx="0.05" ixy="0" ixz="0" iyy="0.08" iyz="0" izz="0.09"/></inertial>
  </link>
  <joint name="x" type="prismatic">
    <parent link="rail"/><child link="cart"/><axis xyz="1 0 0"/>
    <limit lower="-1e6" upper="1e6" effort="1e9" velocity="1e6"/>
  </joint>
</robot>
