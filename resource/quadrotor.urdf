<?xml version="1.0"?>
<!-- A quadrotor of 1 kg. Deng and Ohtsuka give no airframe, so these numbers are ours. The mixer
     and MuJoCo read the rotors' constants from the Gazebo plugins below. -->
<robot name="quadrotor">
  <material name="blue"><color rgba="0.12 0.44 0.7 1"/></material>
  <material name="dark"><color rgba="0.15 0.15 0.17 1"/></material>
  <material name="orange"><color rgba="0.85 0.45 0.05 1"/></material>

  <link name="base_link">
    <inertial>
      <mass value="0.96"/>
      <inertia ixx="0.011" iyy="0.011" izz="0.02" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="0.16 0.12 0.06"/></geometry>
      <material name="blue"/>
    </visual>
    <collision>
      <geometry><box size="0.16 0.12 0.06"/></geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0.01" rpy="0 0 0.785398"/><geometry><box size="0.37 0.02 0.012"/></geometry>
      <material name="dark"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.01" rpy="0 0 -0.785398"/><geometry><box size="0.37 0.02 0.012"/></geometry>
      <material name="dark"/>
    </visual>
  </link>

  <joint name="rotor_0" type="continuous">
    <parent link="base_link"/><child link="propeller_0"/>
    <origin xyz="0.13 -0.13 0.025"/>
    <axis xyz="0 0 1"/>
  </joint>
  <link name="propeller_0">
    <inertial>
      <mass value="0.01"/>
      <inertia ixx="1.2e-05" iyy="1.2e-05" izz="2e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><cylinder radius="0.1" length="0.004"/></geometry>
      <material name="orange"/>
    </visual>
    <collision>
      <geometry><cylinder radius="0.1" length="0.004"/></geometry>
    </collision>
  </link>

  <joint name="rotor_1" type="continuous">
    <parent link="base_link"/><child link="propeller_1"/>
    <origin xyz="-0.13 0.13 0.025"/>
    <axis xyz="0 0 1"/>
  </joint>
  <link name="propeller_1">
    <inertial>
      <mass value="0.01"/>
      <inertia ixx="1.2e-05" iyy="1.2e-05" izz="2e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><cylinder radius="0.1" length="0.004"/></geometry>
      <material name="dark"/>
    </visual>
    <collision>
      <geometry><cylinder radius="0.1" length="0.004"/></geometry>
    </collision>
  </link>

  <joint name="rotor_2" type="continuous">
    <parent link="base_link"/><child link="propeller_2"/>
    <origin xyz="0.13 0.13 0.025"/>
    <axis xyz="0 0 1"/>
  </joint>
  <link name="propeller_2">
    <inertial>
      <mass value="0.01"/>
      <inertia ixx="1.2e-05" iyy="1.2e-05" izz="2e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><cylinder radius="0.1" length="0.004"/></geometry>
      <material name="orange"/>
    </visual>
    <collision>
      <geometry><cylinder radius="0.1" length="0.004"/></geometry>
    </collision>
  </link>

  <joint name="rotor_3" type="continuous">
    <parent link="base_link"/><child link="propeller_3"/>
    <origin xyz="-0.13 -0.13 0.025"/>
    <axis xyz="0 0 1"/>
  </joint>
  <link name="propeller_3">
    <inertial>
      <mass value="0.01"/>
      <inertia ixx="1.2e-05" iyy="1.2e-05" izz="2e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><cylinder radius="0.1" length="0.004"/></geometry>
      <material name="dark"/>
    </visual>
    <collision>
      <geometry><cylinder radius="0.1" length="0.004"/></geometry>
    </collision>
  </link>

  <gazebo>
    <plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
      <odom_topic>/odom</odom_topic>
      <odom_frame>odom</odom_frame>
      <robot_base_frame>base_link</robot_base_frame>
      <odom_publish_frequency>250</odom_publish_frequency>
      <dimensions>3</dimensions>
    </plugin>
    <plugin filename="gz-sim-multicopter-motor-model-system" name="gz::sim::systems::MulticopterMotorModel">
      <robotNamespace>quadrotor</robotNamespace>
      <commandSubTopic>rotors</commandSubTopic>
      <actuator_number>0</actuator_number>
      <jointName>rotor_0</jointName>
      <linkName>propeller_0</linkName>
      <turningDirection>ccw</turningDirection>
      <motorType>velocity</motorType>
      <motorConstant>8e-6</motorConstant>
      <momentConstant>0.02</momentConstant>
      <maxRotVelocity>900</maxRotVelocity>
      <timeConstantUp>0.015</timeConstantUp>
      <timeConstantDown>0.015</timeConstantDown>
      <rotorDragCoefficient>0</rotorDragCoefficient>
      <rollingMomentCoefficient>0</rollingMomentCoefficient>
      <rotorVelocitySlowdownSim>20</rotorVelocitySlowdownSim>
    </plugin>
    <plugin filename="gz-sim-multicopter-motor-model-system" name="gz::sim::systems::MulticopterMotorModel">
      <robotNamespace>quadrotor</robotNamespace>
      <commandSubTopic>rotors</commandSubTopic>
      <actuator_number>1</actuator_number>
      <jointName>rotor_1</jointName>
      <linkName>propeller_1</linkName>
      <turningDirection>ccw</turningDirection>
      <motorType>velocity</motorType>
      <motorConstant>8e-6</motorConstant>
      <momentConstant>0.02</momentConstant>
      <maxRotVelocity>900</maxRotVelocity>
      <timeConstantUp>0.015</timeConstantUp>
      <timeConstantDown>0.015</timeConstantDown>
      <rotorDragCoefficient>0</rotorDragCoefficient>
      <rollingMomentCoefficient>0</rollingMomentCoefficient>
      <rotorVelocitySlowdownSim>20</rotorVelocitySlowdownSim>
    </plugin>
    <plugin filename="gz-sim-multicopter-motor-model-system" name="gz::sim::systems::MulticopterMotorModel">
      <robotNamespace>quadrotor</robotNamespace>
      <commandSubTopic>rotors</commandSubTopic>
      <actuator_number>2</actuator_number>
      <jointName>rotor_2</jointName>
      <linkName>propeller_2</linkName>
      <turningDirection>cw</turningDirection>
      <motorType>velocity</motorType>
      <motorConstant>8e-6</motorConstant>
      <momentConstant>0.02</momentConstant>
      <maxRotVelocity>900</maxRotVelocity>
      <timeConstantUp>0.015</timeConstantUp>
      <timeConstantDown>0.015</timeConstantDown>
      <rotorDragCoefficient>0</rotorDragCoefficient>
      <rollingMomentCoefficient>0</rollingMomentCoefficient>
      <rotorVelocitySlowdownSim>20</rotorVelocitySlowdownSim>
    </plugin>
    <plugin filename="gz-sim-multicopter-motor-model-system" name="gz::sim::systems::MulticopterMotorModel">
      <robotNamespace>quadrotor</robotNamespace>
      <commandSubTopic>rotors</commandSubTopic>
      <actuator_number>3</actuator_number>
      <jointName>rotor_3</jointName>
      <linkName>propeller_3</linkName>
      <turningDirection>cw</turningDirection>
      <motorType>velocity</motorType>
      <motorConstant>8e-6</motorConstant>
      <momentConstant>0.02</momentConstant>
      <maxRotVelocity>900</maxRotVelocity>
      <timeConstantUp>0.015</timeConstantUp>
      <timeConstantDown>0.015</timeConstantDown>
      <rotorDragCoefficient>0</rotorDragCoefficient>
      <rollingMomentCoefficient>0</rollingMomentCoefficient>
      <rotorVelocitySlowdownSim>20</rotorVelocitySlowdownSim>
    </plugin>
  </gazebo>
</robot>
