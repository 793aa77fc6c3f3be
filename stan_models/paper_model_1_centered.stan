/*
 * Hierarchical capacity fade, centred, rendered by stanbat.
 *
 *   capacity = c0 + c1 * x + c2 * legendre2 + c3 * legendre3 + c4 * legendre4
 *   x = 2 * cycle / span - 1
 *   legendre2 = (3 * x * x - 1) / 2
 *   legendre3 = (5 * x * legendre2 - 2 * x) / 3
 *   legendre4 = (7 * x * legendre3 - 3 * legendre2) / 4
 */
data {
  int<lower=1> J;  // cells
  int<lower=1> N;  // points
  array[N] int<lower=1, upper=J> cell;
  vector<lower=0>[N] cycle;
  vector[N] capacity;
  vector<lower=0>[N] noise_share;  // 1 for a reading, and less for the median of several
  real<lower=0> noise_floor;
  real span;
  matrix[5, 2] mu_prior;  // the arguments for each entry of mu
  matrix[5, 2] tau_prior;  // the arguments for each entry of tau
  real<lower=0> prior_correlation;
  array[2] real prior_noise_sd;
  // Rough guesses at mu and tau. They set the sampler's start and scale, and not the posterior.
  vector[5] centre;
  vector<lower=0>[5] unit;
}
transformed data {
  int K = 5;  // parameters for each cell
  vector[N] x = 2.0 * cycle / span - 1.0;
  vector[N] legendre2 = (3.0 * x .* x - 1.0) / 2.0;
  vector[N] legendre3 = (5.0 * x .* legendre2 - 2.0 * x) / 3.0;
  vector[N] legendre4 = (7.0 * x .* legendre3 - 3.0 * legendre2) / 4.0;
}
parameters {
  vector<offset=centre, multiplier=unit>[K] mu;
  cholesky_factor_corr[K] L_Omega;
  vector<lower=0>[K] scaled_tau;
  real<lower=0> noise_sd;
  matrix<offset=rep_matrix(centre', J), multiplier=rep_matrix(unit', J)>[J, K] theta;
}
transformed parameters {
  vector[K] tau = unit .* scaled_tau;  // sds between cells
  matrix[K, K] L_Sigma = diag_pre_multiply(tau, L_Omega);
  vector[J] c0 = theta[:, 1];
  vector[J] c1 = theta[:, 2];
  vector[J] c2 = theta[:, 3];
  vector[J] c3 = theta[:, 4];
  vector[J] c4 = theta[:, 5];
}
model {
  mu ~ normal(mu_prior[:, 1], mu_prior[:, 2]);
  tau ~ lognormal(tau_prior[:, 1], tau_prior[:, 2]);
  noise_sd ~ lognormal(prior_noise_sd[1], prior_noise_sd[2]);
  L_Omega ~ lkj_corr_cholesky(prior_correlation);
  for (j in 1:J) theta[j]' ~ multi_normal_cholesky(mu, L_Sigma);

  vector[N] expected = c0[cell] + c1[cell] .* x + c2[cell] .* legendre2 + c3[cell] .* legendre3 + c4[cell] .* legendre4;
  vector[N] sigma = hypot(noise_sd, noise_floor) * sqrt(noise_share);
  capacity ~ normal(expected, sigma);
}
