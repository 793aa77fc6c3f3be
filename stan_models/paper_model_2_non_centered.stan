/*
 * Hierarchical capacity fade, non-centred, rendered by stanbat.
 *
 *   capacity = initial * first + amplitude * (exp(second_rate * cycle) - first)
 *   first = exp(rate * cycle)
 */
data {
  int<lower=1> J;  // cells
  int<lower=1> N;  // points
  array[N] int<lower=1, upper=J> cell;
  vector<lower=0>[N] cycle;
  vector[N] capacity;
  vector<lower=0>[N] noise_share;  // 1 for a reading, and less for the median of several
  real<lower=0> noise_floor;
  matrix[4, 2] mu_prior;  // the arguments for each entry of mu
  matrix[4, 2] tau_prior;  // the arguments for each entry of tau
  array[2] real prior_noise_sd;
  // Rough guesses at mu and tau. They set the sampler's start and scale, and not the posterior.
  vector[4] centre;
  vector<lower=0>[4] unit;
}
transformed data {
  int K = 4;  // parameters for each cell
}
parameters {
  vector<offset=centre, multiplier=unit>[K] mu;
  vector<lower=0>[K] scaled_tau;
  real<lower=0> noise_sd;
  matrix[J, K] z;
}
transformed parameters {
  vector[K] tau = unit .* scaled_tau;  // sds between cells
  matrix[J, K] theta = rep_matrix(mu', J) + diag_post_multiply(z, tau);
  vector[J] initial = theta[:, 1];
  vector[J] amplitude = theta[:, 2];
  vector[J] rate = theta[:, 3];
  vector[J] second_rate = theta[:, 4];
}
model {
  mu ~ normal(mu_prior[:, 1], mu_prior[:, 2]);
  tau ~ lognormal(tau_prior[:, 1], tau_prior[:, 2]);
  noise_sd ~ lognormal(prior_noise_sd[1], prior_noise_sd[2]);
  to_vector(z) ~ std_normal();

  vector[N] first = exp(rate[cell] .* cycle);
  vector[N] expected = initial[cell] .* first + amplitude[cell] .* (exp(second_rate[cell] .* cycle) - first);
  vector[N] sigma = hypot(noise_sd, noise_floor) * sqrt(noise_share);
  capacity ~ normal(expected, sigma);
}
