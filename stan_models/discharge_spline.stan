/*
 * Discharge curves that change with the cycle number, rendered by stanbat. With s = time / duration,
 *
 *   voltage = start + slope s + bend s (s - 1) + twist s (s - 1) (s - 1/2) + (end - start - slope) g
 *   g = (max(s - knot_share, 0) / (1 - knot_share))^3
 *
 * Curve j's four coefficients and its timing (log duration, logit knot_share) are Normal around
 * design[j] * trend. Given the timing the coefficients are linear, so they are integrated out, and
 * only sums of the samples matter.
 *
 * The sampler moves in the raw_ coordinates. Data named pilot_ only shape those.
 */
functions {
  /** The Cholesky factor of a correlation matrix, from its partial correlations row by row. */
  matrix correlation_factor(vector partial, int K) {
    matrix[K, K] root = rep_matrix(0, K, K);
    for (k in 1:K) {
      real left = 1;
      for (l in 1:(k - 1)) {
        real rho = partial[((k - 1) * (k - 2)) %/% 2 + l];
        root[k, l] = left * rho;
        left *= sqrt(1 - square(rho));
      }
      root[k, k] = left;
    }
    return root;
  }

  /** With cube = max(time - knot, 0)^3: the sums of cube times time^0 to time^3, cube and voltage. */
  matrix past_sums(matrix time, matrix voltage, vector knot) {
    matrix[rows(time), cols(time)] past = fmax(time - rep_matrix(knot, cols(time)), 0);
    matrix[rows(time), cols(time)] past_squared = square(past);
    matrix[rows(time), cols(time)] cube = past .* past_squared;
    matrix[rows(time), 6] sums;
    sums[:, 1] = rows_dot_product(past, past_squared);
    sums[:, 2] = rows_dot_product(cube, time);
    sums[:, 3] = rows_dot_product(cube, square(time));
    sums[:, 4] = rows_dot_product(cube, time .* square(time));
    sums[:, 5] = rows_dot_self(cube);
    sums[:, 6] = rows_dot_product(cube, voltage);
    return sums;
  }
}
data {
  int<lower=1> J;             // curves
  matrix[J, 2] design;        // Legendre polynomials in the cycle number
  matrix[J, 7] time_sums;     // of time^0 to time^6
  matrix[J, 4] voltage_sums;  // of voltage times time^0 to time^3
  vector[J] voltage_squares;

  // Each curve's samples after and before its split, padded with zeros. Any split gives the same
  // posterior; one a little before the knot saves reading the early samples.
  vector[J] split;
  int<lower=1> n_late;
  int<lower=1> n_early;
  matrix[J, n_late] late_time;
  matrix[J, n_late] late_voltage;
  matrix[J, n_early] early_time;
  matrix[J, n_early] early_voltage;
  real end_voltage;
  real<lower=0> noise_floor;

  // The arguments of each prior.
  array[2] real prior_start;
  array[2] real prior_slope;
  array[2] real prior_bend;
  array[2] real prior_twist;
  array[2] real prior_duration;
  array[2] real prior_knot_share;
  array[2] real prior_start_trend;
  array[2] real prior_slope_trend;
  array[2] real prior_bend_trend;
  array[2] real prior_twist_trend;
  array[2] real prior_duration_trend;
  array[2] real prior_knot_share_trend;
  array[2] real prior_start_sd;
  array[2] real prior_slope_sd;
  array[2] real prior_bend_sd;
  array[2] real prior_twist_sd;
  array[2] real prior_duration_sd;
  array[2] real prior_knot_share_sd;
  array[2] real prior_noise_sd;
  real<lower=0> prior_correlation;

  vector[34] pilot_hyper;
  matrix[34, 34] pilot_hyper_root;
  matrix[J, 2] pilot_timing;
  matrix[J, 2] pilot_pull;         // the log-likelihood's gradient there
  matrix[J, 3] pilot_information;  // and its curvature, as a packed lower triangle
}
transformed data {
  int K = 6;  // parameters for each curve
  int B = 4;  // the curve is linear in the first B
  // Column k holds term k of the cubic, as coefficients of s^0 to s^3.
  matrix[4, 4] cubic = [[1, 0, 0, 0], [0, 1, -1, 0.5], [0, 0, 1, -1.5], [0, 0, 0, 1]];
  // How much of g each term, and then the voltage, gives up.
  vector[B + 1] part = [1, 1, 0, 0, end_voltage]';
}
parameters {
  vector[34] raw_hyper;
  matrix[J, 2] raw_timing;
}
transformed parameters {
  vector[34] hyper = pilot_hyper + pilot_hyper_root * raw_hyper;
  vector[K] tau;  // sds between curves
  tau[1] = exp(hyper[1]);
  tau[2] = exp(hyper[2]);
  tau[3] = exp(hyper[3]);
  tau[4] = exp(hyper[4]);
  tau[5] = exp(hyper[5]);
  tau[6] = exp(hyper[6]);
  vector[15] partial = tanh(hyper[7:21]);
  matrix[K, K] population_root = diag_pre_multiply(tau, correlation_factor(partial, K));
  real noise_sd = exp(hyper[22]);
  matrix[2, K] trend;
  trend[1, 1] = hyper[23];
  trend[1, 2] = hyper[24];
  trend[1, 3] = hyper[25];
  trend[1, 4] = hyper[26];
  trend[1, 5] = hyper[27];
  trend[1, 6] = hyper[28];
  trend[2, 1] = hyper[29];
  trend[2, 2] = hyper[30];
  trend[2, 3] = hyper[31];
  trend[2, 4] = hyper[32];
  trend[2, 5] = hyper[33];
  trend[2, 6] = hyper[34];
  matrix[J, K] expected = design * trend;
  matrix[2, 2] timing_root = cholesky_decompose(tcrossprod(population_root[5:6]));

  // Each timing as a draw from its conditional, were its likelihood Gaussian as at the pilot.
  matrix[J, 2] timing = pilot_timing;
  real log_jacobian;
  {
    matrix[2, 2] certainty = crossprod(mdivide_left_tri_low(timing_root, identity_matrix(2)));
    matrix[J, 2] pull = pilot_pull + (expected[:, 5:6] - pilot_timing) * certainty;
    vector[J] first = sqrt(pilot_information[:, 1] + certainty[1, 1]);
    vector[J] cross = (pilot_information[:, 2] + certainty[2, 1]) ./ first;
    vector[J] second = sqrt(pilot_information[:, 3] + certainty[2, 2] - square(cross));
    vector[J] half = pull[:, 1] ./ first;
    vector[J] last = (raw_timing[:, 2] + (pull[:, 2] - cross .* half) ./ second) ./ second;
    timing += append_col((raw_timing[:, 1] + half - cross .* last) ./ first, last);
    log_jacobian = -sum(log(first .* second));
  }
}
model {
  // Priors. Each "target +=" is the Jacobian of the link above it.
  noise_sd ~ lognormal(prior_noise_sd[1], prior_noise_sd[2]);
  target += hyper[22];
  real typical_start = hyper[23];
  typical_start ~ normal(prior_start[1], prior_start[2]);
  real typical_slope = hyper[24];
  typical_slope ~ normal(prior_slope[1], prior_slope[2]);
  real typical_bend = hyper[25];
  typical_bend ~ normal(prior_bend[1], prior_bend[2]);
  real typical_twist = hyper[26];
  typical_twist ~ normal(prior_twist[1], prior_twist[2]);
  real typical_duration = exp(hyper[27]);
  typical_duration ~ lognormal(prior_duration[1], prior_duration[2]);
  target += hyper[27];
  real typical_knot_share = inv_logit(hyper[28]);
  typical_knot_share ~ beta(prior_knot_share[1], prior_knot_share[2]);
  target += log_inv_logit(hyper[28]) + log1m_inv_logit(hyper[28]);
  real typical_start_trend = hyper[29];
  typical_start_trend ~ normal(prior_start_trend[1], prior_start_trend[2]);
  real typical_slope_trend = hyper[30];
  typical_slope_trend ~ normal(prior_slope_trend[1], prior_slope_trend[2]);
  real typical_bend_trend = hyper[31];
  typical_bend_trend ~ normal(prior_bend_trend[1], prior_bend_trend[2]);
  real typical_twist_trend = hyper[32];
  typical_twist_trend ~ normal(prior_twist_trend[1], prior_twist_trend[2]);
  real typical_duration_trend = hyper[33];
  typical_duration_trend ~ normal(prior_duration_trend[1], prior_duration_trend[2]);
  real typical_knot_share_trend = hyper[34];
  typical_knot_share_trend ~ normal(prior_knot_share_trend[1], prior_knot_share_trend[2]);
  tau[1] ~ lognormal(prior_start_sd[1], prior_start_sd[2]);
  target += hyper[1];
  tau[2] ~ lognormal(prior_slope_sd[1], prior_slope_sd[2]);
  target += hyper[2];
  tau[3] ~ lognormal(prior_bend_sd[1], prior_bend_sd[2]);
  target += hyper[3];
  tau[4] ~ lognormal(prior_twist_sd[1], prior_twist_sd[2]);
  target += hyper[4];
  tau[5] ~ lognormal(prior_duration_sd[1], prior_duration_sd[2]);
  target += hyper[5];
  tau[6] ~ lognormal(prior_knot_share_sd[1], prior_knot_share_sd[2]);
  target += hyper[6];
  // LKJ, written for the partial correlations, with the Jacobian of tanh.
  target += dot_product(prior_correlation + [2.0, 2.0, 1.5, 2.0, 1.5, 1.0, 2.0, 1.5, 1.0, 0.5, 2.0, 1.5, 1.0, 0.5, 0.0]', log1m(square(partial)));

  // The timings, and the Normal that the coefficients follow given them.
  matrix[2, J] scores = mdivide_left_tri_low(timing_root, (timing - expected[:, 5:6])');
  to_vector(scores) ~ std_normal();
  matrix[2, B] lean = mdivide_left_tri_low(timing_root, population_root[5:6] * population_root[1:B]');
  matrix[J, B] centre = expected[:, 1:B] + scores' * lean;
  matrix[K, K] precision = crossprod(mdivide_left_tri_low(population_root, identity_matrix(K)));

  // Sums of products of the basis functions and the response, over the noise variance.
  vector[J] duration = exp(timing[:, 1]);
  vector[J] knot_share = inv_logit(timing[:, 2]);
  vector[J] knot = knot_share .* duration;
  real noise_variance = square(noise_sd) + square(noise_floor);
  matrix[J, 6] past = past_sums(late_time, late_voltage, knot);
  if (min(knot - split) < 0) past += past_sums(early_time, early_voltage, knot);
  matrix[J, 7] scale = exp(-log(duration) * [0, 1, 2, 3, 4, 5, 6]) / noise_variance;
  matrix[J, 7] moments = time_sums .* scale;
  vector[J] to_g = inv((duration - knot) .* square(duration - knot));
  matrix[J, B + 1] with_g = rep_matrix(to_g, B + 1)
      .* append_col((past[:, 1:4] .* scale[:, 1:4]) * cubic, past[:, 6] / noise_variance);
  vector[J] g_squared = past[:, 5] .* square(to_g) / noise_variance;
  matrix[J, B + 1] with_voltage
      = append_col((voltage_sums .* scale[:, 1:4]) * cubic, voltage_squares / noise_variance);
  array[B + 1, B + 1] vector[J] gram;
  for (k in 1:(B + 1)) {
    for (l in 1:k) {
      vector[J] plain = with_voltage[:, l];
      if (k <= B) {
        vector[7] product = rep_vector(0, 7);
        for (a in 1:4) {
          for (b in 1:4) product[a + b - 1] += cubic[a, k] * cubic[b, l];
        }
        plain = moments * product;
      }
      gram[k, l] = plain + part[k] * (part[l] * g_squared - with_g[:, l]) - part[l] * with_g[:, k];
    }
  }

  // The likelihood without the coefficients, by a Cholesky factor for all the curves at once.
  array[B, B] vector[J] root;
  array[B] vector[J] reduced;
  vector[J] squares = gram[B + 1, B + 1];
  for (k in 1:B) {
    vector[J] pull = gram[B + 1, k];
    for (l in 1:B) pull -= gram[max(k, l), min(k, l)] .* centre[:, l];
    squares -= centre[:, k] .* (gram[B + 1, k] + pull);
    for (l in 1:k) {
      vector[J] rest = gram[k, l] + precision[k, l];
      for (i in 1:(l - 1)) rest -= root[k, i] .* root[l, i];
      if (l < k) root[k, l] = rest ./ root[l, l];
      else root[k, k] = sqrt(rest);
    }
    for (l in 1:(k - 1)) pull -= root[k, l] .* reduced[l];
    reduced[k] = pull ./ root[k, k];
    target += 0.5 * dot_self(reduced[k]) - sum(log(root[k, k]));
  }
  target += log_jacobian - J * sum(log(diagonal(population_root)));
  target += -0.5 * (sum(squares) + sum(time_sums[:, 1]) * log(noise_variance));
}
