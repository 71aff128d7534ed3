"""Methods that hold B as a matrix and apply its Kalman gain."""
