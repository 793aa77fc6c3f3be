/*
 * An equivalent circuit fitted to an impedance spectrum, rendered by stanbat.
 *
 * A constant-phase element has the admittance Q (j omega)^alpha. The real and imaginary parts have
 * independent noise, in proportion to the measured modulus. Alike branches are not ordered here; stanbat
 * relabels them in each draw.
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

  vector[N] resistance = rep_vector(value_R0, N);
  vector[N] reactance = value_L0 * omega;
  {  // p(R1,CPE1)
    vector[N] size = value_CPE1_Q * exp(value_CPE1_alpha * log_omega);
    vector[N] conductance = size * cos(pi() / 2 * value_CPE1_alpha) + inv(value_R1);
    vector[N] susceptance = size * sin(pi() / 2 * value_CPE1_alpha);
    vector[N] squared = square(conductance) + square(susceptance);
    resistance += conductance ./ squared;
    reactance -= susceptance ./ squared;
  }
  {  // CPE2
    vector[N] size = value_CPE2_Q * exp(value_CPE2_alpha * log_omega);
    vector[N] conductance = size * cos(pi() / 2 * value_CPE2_alpha);
    vector[N] susceptance = size * sin(pi() / 2 * value_CPE2_alpha);
    vector[N] squared = square(conductance) + square(susceptance);
    resistance += conductance ./ squared;
    reactance -= susceptance ./ squared;
  }
  z_real ~ normal(resistance, value_sigma_z * modulus);
  z_imag ~ normal(reactance, value_sigma_z * modulus);
}
