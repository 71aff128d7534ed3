method: ekf
inflation: 1.1
