ekf:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    odom0: /odom
    odom0_config: &c [false,false,false, false,false,true, true,true,false, false,false,true, false,false,false]
    odom0_differential: false
    imu0: /imu
    imu0_config: *c
    imu0_relative: true
    process_noise_covariance: [0.05,0.05,0.05,0.05,0.05,0.05,0.05,0.05,0.05,0.05,0.05,0.05,0.05,0.05,0.05]
