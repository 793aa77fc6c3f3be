/*
 * An equivalent circuit fitted to an impedance spectrum, rendered by stanbat.
 *
 * L0-R0-p(R1,CPE1)-CPE2
 *
 * Parts in series add their impedances, and parts in parallel their admittances. The real and imaginary
 * parts have independent noise, in proportion to the measured modulus. Alike parts are not ordered here;
 * stanbat relabels them in each draw.
 *
 * The sampler moves in the raw coordinates. Data named pilot_ only shift and scale those.
 */
data {
  int<lower=1> N;
  vector<lower=0>[N] frequency;  // Hz
  vector[N] z_real;              // ohm
  vector[N] z_imag;              // negative where capacitive

  // The arguments of each prior.
  array[2] real prior_L0;
  array[2] real prior_R0;
  array[2] real prior_R1;
  array[2] real prior_CPE1_Q;
  array[2] real prior_CPE1_alpha;
  array[2] real range_CPE1_alpha;
  array[2] real prior_CPE2_Q;
  array[2] real prior_CPE2_alpha;
  array[2] real range_CPE2_alpha;
  array[2] real prior_sigma_z;

  vector[8] pilot_line;
  matrix[8, 8] pilot_root;
}
transformed data {
  vector[N] omega = 2 * pi() * frequency;
  vector[N] log_omega = log(omega);
  vector[N] modulus = hypot(z_real, z_imag);
}
parameters {
  vector[8] raw;
}
transformed parameters {
  vector[8] line = pilot_line + pilot_root * raw;
  real value_L0 = exp(line[1]);
  real value_R0 = exp(line[2]);
  real value_R1 = exp(line[3]);
  real value_CPE1_Q = exp(line[4]);
  real value_CPE1_alpha = range_CPE1_alpha[1] + (range_CPE1_alpha[2] - range_CPE1_alpha[1]) * inv_logit(line[5]);
  real value_CPE2_Q = exp(line[6]);
  real value_CPE2_alpha = range_CPE2_alpha[1] + (range_CPE2_alpha[2] - range_CPE2_alpha[1]) * inv_logit(line[7]);
  real value_sigma_z = exp(line[8]);
}
model {
  // Priors. Each "target +=" is the Jacobian of the link above it.
  value_L0 ~ lognormal(prior_L0[1], prior_L0[2]);
  target += line[1];
  value_R0 ~ lognormal(prior_R0[1], prior_R0[2]);
  target += line[2];
  value_R1 ~ lognormal(prior_R1[1], prior_R1[2]);
  target += line[3];
  value_CPE1_Q ~ lognormal(prior_CPE1_Q[1], prior_CPE1_Q[2]);
  target += line[4];
  value_CPE1_alpha ~ uniform(prior_CPE1_alpha[1], prior_CPE1_alpha[2]);
  target += log_inv_logit(line[5]) + log1m_inv_logit(line[5]);
  value_CPE2_Q ~ lognormal(prior_CPE2_Q[1], prior_CPE2_Q[2]);
  target += line[6];
  value_CPE2_alpha ~ uniform(prior_CPE2_alpha[1], prior_CPE2_alpha[2]);
  target += log_inv_logit(line[7]) + log1m_inv_logit(line[7]);
  value_sigma_z ~ lognormal(prior_sigma_z[1], prior_sigma_z[2]);
  target += line[8];

  vector[N] re0 = rep_vector(0, N);
  vector[N] im0 = rep_vector(0, N);
  {  // L0
    real exponent = 1.0;
    vector[N] size = value_L0 * exp(exponent * log_omega);
    re0 += size * cos(pi() / 2 * exponent);
    im0 += size * sin(pi() / 2 * exponent);
  }
  re0 += value_R0;
  {  // p(R1,CPE1)
    vector[N] re1 = rep_vector(0, N);
    vector[N] im1 = rep_vector(0, N);
    re1 += inv(value_R1);
    {  // CPE1
      real exponent = value_CPE1_alpha;
      vector[N] size = value_CPE1_Q * exp(exponent * log_omega);
      re1 += size * cos(pi() / 2 * exponent);
      im1 += size * sin(pi() / 2 * exponent);
    }
    vector[N] squared = square(re1) + square(im1);
    re0 += re1 ./ squared;
    im0 -= im1 ./ squared;
  }
  {  // CPE2
    real exponent = -value_CPE2_alpha;
    vector[N] size = inv(value_CPE2_Q) * exp(exponent * log_omega);
    re0 += size * cos(pi() / 2 * exponent);
    im0 += size * sin(pi() / 2 * exponent);
  }
  z_real ~ normal(re0, value_sigma_z * modulus);
  z_imag ~ normal(im0, value_sigma_z * modulus);
}
