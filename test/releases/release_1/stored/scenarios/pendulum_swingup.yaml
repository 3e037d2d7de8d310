# Swing up from hanging, and balance at 3 m and then at -3 m (Verheijen et al., IV-A).
nmpc_controller:
  ros__parameters:
    robot: cart_pendulum
    horizon: 40
    step: 0.02
    damping: 6000.0  # one step a cycle loses the pole without it
    goal: [3.0]
    schedule: [5.0, -3.0]  # t, x

recorder:
  ros__parameters:
    duration: 10.0
