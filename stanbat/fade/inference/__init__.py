"""From points to draws. `sample` runs the pilot, any condensing, and NUTS or Gibbs."""
