# Bao, Zhang and Zhang (2024): the ensemble score filter on 100 sites, observed through arctan.
# Run it with `l96run sweep`.
# Source: An ensemble score filter for tracking high-dimensional nonlinear dynamical systems. Comput. Methods Appl.
#   Mech. Eng. 432, 117447.
# Expected: rmse_analysis, from final_rmse_EnSF.csv in the authors' repository, zezhongzhang/EnSF. They start from N(0,
#   I), and these cases from the climate. Their LETKF is left out, since its square root is not the symmetric one.
cycles: 150
burn_in: 100
model: {size: 100, dt: 0.01}
observations: {every: 10, operator: arctan, error_variance: 0.0025}
initial: {climate: true}
sweep:
  cases:
    ensf:                # expected 0.193
      method: {name: ensf, members: 20, steps: 200, eps_alpha: 0.5, eps_beta: 0.025}
    ensf_wider:          # expected 0.226
      method: {name: ensf, members: 20, steps: 200, eps_alpha: 0.5, eps_beta: 0.05}
    ensf_small_alpha:    # expected 0.286
      method: {name: ensf, members: 20, steps: 200, eps_alpha: 0.001, eps_beta: 0.025}
  seed: [1, 2, 3]
