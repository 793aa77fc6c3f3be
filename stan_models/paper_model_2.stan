/*
 * Hierarchical capacity fade, rendered by stanbat.
 *
 *   capacity = initial * first + amplitude * (exp(second_rate * cycle) - first)
 *   first = exp(rate * cycle)
 *
 * Row j of theta holds cell j's parameters, and the rows are Normal around mu:
 *   1. initial
 *   2. amplitude
 *   3. rate
 *   4. second_rate
 *
 * The sampler moves in the raw_ coordinates. Data named pilot_ come from an approximate fit and
 * only shape those coordinates; log_jacobian keeps the posterior the same whatever they are.
 */
functions {
  /**
   * Turn standard normal inputs into a draw from a Gaussian hierarchy.
   *
   * Group j has theta[j] ~ normal(mu, inverse(precision)) and the log-likelihood
   * pull[j]' theta[j] - theta[j]' information[j] theta[j] / 2. The mean mu is drawn with the
   * groups integrated out, then each group given mu. Parameter k depends only on the inputs
   * k to K, so the Jacobian is triangular. Each step handles all J groups at once.
   *
   * @return Rows 1 to J: theta. Row J + 1: mu. Row J + 2: each parameter's log Jacobian.
   */
  matrix pool(array[,] vector information, array[] vector pull, matrix precision,
              vector mu_mean, vector mu_precision, vector raw_mu, matrix raw) {
    int J = rows(raw);
    int K = cols(raw);
    array[K, K] vector[J] root;     // Cholesky factor of precision + information
    array[K, K] vector[J] unroot;   // its inverse
    array[K] vector[J] reduced;     // unroot * pull
    matrix[K, K] total_covariance;
    vector[K] total_mean;
    matrix[J + 2, K] result;

    for (k in 1:K) {
      for (l in 1:k) {
        vector[J] rest = information[k, l] + precision[k, l];
        for (i in 1:(l - 1)) rest -= root[k, i] .* root[l, i];
        if (l < k) root[k, l] = rest .* unroot[l, l];
        else unroot[k, k] = inv_sqrt(rest);
      }
      reduced[k] = unroot[k, k] .* pull[k];
      for (l in 1:(k - 1)) {
        vector[J] rest = root[k, l] .* unroot[l, l];
        for (i in (l + 1):(k - 1)) rest += root[k, i] .* unroot[i, l];
        unroot[k, l] = -rest .* unroot[k, k];
        reduced[k] += unroot[k, l] .* pull[l];
      }
    }
    for (k in 1:K) {
      total_mean[k] = 0;
      for (i in k:K) total_mean[k] += dot_product(unroot[i, k], reduced[i]);
      for (l in 1:k) {
        real total = 0;
        for (i in k:K) total += dot_product(unroot[i, k], unroot[i, l]);
        total_covariance[k, l] = total;
        total_covariance[l, k] = total;
      }
    }

    matrix[K, K] known = J * precision - precision * total_covariance * precision;
    matrix[K, K] mu_root = cholesky_decompose(add_diag(0.5 * (known + known'), mu_precision));
    vector[K] mu_reduced
        = mdivide_left_tri_low(mu_root, precision * total_mean + mu_precision .* mu_mean);
    vector[K] mu = mdivide_right_tri_low((mu_reduced + raw_mu)', mu_root)';
    vector[K] prior_pull = precision * mu;

    for (k in 1:K) {
      reduced[k] += raw[:, k];
      for (l in 1:k) reduced[k] += unroot[k, l] * prior_pull[l];
    }
    for (k in 1:K) {
      vector[J] theta = unroot[k, k] .* reduced[k];
      for (i in (k + 1):K) theta += unroot[i, k] .* reduced[i];
      result[1:J, k] = theta;
      result[J + 1, k] = mu[k];
      result[J + 2, k] = sum(log(unroot[k, k])) - log(mu_root[k, k]);
    }
    return result;
  }
}
data {
  int<lower=1> J;                       // cells
  int<lower=1> M;                       // points in the longest record; the others are padded
  matrix<lower=0>[J, M] cycle;
  matrix[J, M] capacity;
  matrix<lower=0, upper=1>[J, M] used;  // 0 marks padding
  matrix<lower=0>[J, M] noise_share;    // below 1 where a point is the median of several readings
  vector<lower=0>[J] spare_count;       // further readings that are pure noise, left over where
  vector<lower=0>[J] spare_squares;     // many were condensed into few points; otherwise 0
  real<lower=0> noise_floor;

  // The arguments of each prior.
  array[2] real prior_initial;
  array[2] real prior_initial_sd;
  array[2] real prior_amplitude;
  array[2] real prior_amplitude_sd;
  array[2] real prior_rate;
  array[2] real prior_rate_sd;
  array[2] real prior_second_rate;
  array[2] real prior_second_rate_sd;
  array[2] real prior_noise_sd;

  // The pilot.
  vector[5] pilot_hyper;
  matrix[5, 5] pilot_hyper_root;
  vector[J] pilot_log_sd;
  vector[4] mu_mean;
  vector[4] mu_precision;
  array[4, 4] vector[J] pilot_information;
  array[4] vector[J] pilot_pull;
}
transformed data {
  int K = 4;  // parameters for each cell
  int B = 2;  // the curve is linear in the first B
  vector[J] points = rows_dot_self(used);
  vector[J] usual_noise_share = rows_dot_product(noise_share, used) ./ points;
  matrix[J, M] unit_scale = inv_sqrt(noise_share) .* used;
  vector[J] unit_log_scale = -0.5 * rows_dot_product(log(noise_share), used);
  matrix[J, M] response = capacity;
  matrix[J, M] white_response = response .* unit_scale;
}
parameters {
  vector[5] raw_hyper;
  vector[K] raw_mu;
  matrix[J, K] raw_theta;
}
transformed parameters {
  vector[5] hyper = pilot_hyper + pilot_hyper_root * raw_hyper;
  vector[K] tau;  // sds between cells
  tau[1] = exp(hyper[1]);
  tau[2] = exp(hyper[2]);
  tau[3] = exp(hyper[3]);
  tau[4] = exp(hyper[4]);
  matrix[K, K] population_root = diag_matrix(tau);
  real noise_sd = exp(hyper[5]);
  vector[K] mu;
  matrix[J, K] theta;
  vector[J] log_lik;
  real log_jacobian = 0;
  {
    // How noisy each cell is, and how that compares with the pilot.
    vector[J] usual_variance = (square(noise_sd) + square(noise_floor)) * usual_noise_share;
    vector[J] noisier = 0.5 * log(usual_variance) - pilot_log_sd;
    vector[J] factor_squared = rep_vector(1, J);
    vector[J] noise_variance = square(noise_sd) * factor_squared + square(noise_floor);

    log_lik = unit_log_scale
        - 0.5 * ((points + spare_count) .* log(noise_variance) + spare_squares ./ noise_variance);

    matrix[K, K] precision = crossprod(mdivide_left_tri_low(population_root, identity_matrix(K)));

    // The nonlinear parameters, from the hierarchy with each curve linearised at the pilot.
    vector[J] trust = exp(-2 * noisier);
    array[K, K] vector[J] rough_information;
    array[K] vector[J] rough_pull;
    for (k in 1:K) {
      rough_pull[k] = trust .* pilot_pull[k];
      for (l in 1:k) rough_information[k, l] = trust .* pilot_information[k, l];
    }
    vector[K] rough_raw_mu = append_row(rep_vector(0, B), raw_mu[(B + 1):K]);
    matrix[J, K] rough_raw = append_col(rep_matrix(0, J, B), raw_theta[:, (B + 1):K]);
    matrix[J + 2, K] rough = pool(rough_information, rough_pull, precision, mu_mean,
                                  mu_precision, rough_raw_mu, rough_raw);
    theta = rough[1:J];
    mu = rough[J + 1]';
    log_jacobian += sum(rough[J + 2, (B + 1):K]);

    // The curve: response = sum of basis * linear parameter + departure.
    vector[J] cell_rate = theta[:, 3];
    vector[J] cell_second_rate = theta[:, 4];
    matrix[J, M] term_first = exp(rep_matrix(cell_rate, M) .* cycle);
    matrix[J, M] basis_initial = term_first;
    matrix[J, M] basis_amplitude = exp(rep_matrix(cell_second_rate, M) .* cycle) - term_first;

    // Sums of products over each cell's points.
    array[B + 1, B + 1] vector[J] gram;
    matrix[J, M] white_1 = basis_initial .* unit_scale;
    matrix[J, M] white_2 = basis_amplitude .* unit_scale;
    gram[1, 1] = rows_dot_product(white_1, white_1) ./ noise_variance;
    gram[B + 1, 1] = rows_dot_product(white_response, white_1) ./ noise_variance;
    gram[2, 1] = rows_dot_product(white_2, white_1) ./ noise_variance;
    gram[2, 2] = rows_dot_product(white_2, white_2) ./ noise_variance;
    gram[B + 1, 2] = rows_dot_product(white_response, white_2) ./ noise_variance;
    gram[B + 1, B + 1] = rows_dot_self(white_response) ./ noise_variance;

    // Given all the rest, the linear parameters form a Gaussian hierarchy.
    array[B] vector[J] pull = gram[B + 1, 1:B];
    matrix[B, B] linear_precision = precision[1:B, 1:B];
    vector[B] linear_mean = mu_mean[1:B];
    vector[B] linear_certainty = mu_precision[1:B];
    vector[B] linear_raw_mu = raw_mu[1:B];
    matrix[J, B] linear_raw = raw_theta[:, 1:B];
    matrix[J + 2, B] exact = pool(gram, pull, linear_precision, linear_mean, linear_certainty,
                                  linear_raw_mu, linear_raw);
    theta[:, 1:B] = exact[1:J];
    mu[1:B] = exact[J + 1]';
    log_jacobian += sum(exact[J + 2]);

    // The likelihood.
    vector[J] squares = gram[B + 1, B + 1];
    for (k in 1:B) {
      vector[J] cross = gram[k, k] .* theta[:, k] - 2 * gram[B + 1, k];
      for (l in 1:(k - 1)) cross += 2 * gram[k, l] .* theta[:, l];
      squares += cross .* theta[:, k];
    }
    log_lik -= 0.5 * (squares + points * log(2 * pi()));
  }
  real typical_initial = mu[1];
  real typical_amplitude = mu[2];
  real typical_rate = mu[3];
  real typical_second_rate = mu[4];
}
model {
  // Priors. Each "target +=" is the Jacobian of the link above it.
  typical_initial ~ normal(prior_initial[1], prior_initial[2]);
  typical_amplitude ~ normal(prior_amplitude[1], prior_amplitude[2]);
  typical_rate ~ normal(prior_rate[1], prior_rate[2]);
  typical_second_rate ~ normal(prior_second_rate[1], prior_second_rate[2]);
  noise_sd ~ lognormal(prior_noise_sd[1], prior_noise_sd[2]);
  target += hyper[5];
  tau[1] ~ lognormal(prior_initial_sd[1], prior_initial_sd[2]);
  target += hyper[1];
  tau[2] ~ lognormal(prior_amplitude_sd[1], prior_amplitude_sd[2]);
  target += hyper[2];
  tau[3] ~ lognormal(prior_rate_sd[1], prior_rate_sd[2]);
  target += hyper[3];
  tau[4] ~ lognormal(prior_second_rate_sd[1], prior_second_rate_sd[2]);
  target += hyper[4];

  // The cells around their population.
  to_vector(mdivide_left_tri_low(population_root, theta' - rep_matrix(mu, J))) ~ std_normal();
  target += -J * sum(log(diagonal(population_root)));

  target += sum(log_lik) + log_jacobian;
}
