/*
 * Hierarchical capacity fade, rendered by stanbat.
 *
 *   capacity = initial * (1 - lost * (early + late))
 *   s = cycle / life
 *   early = (1 - knee_share) * s**power
 *   late = knee_share / expm1(sharpness) * expm1(sharpness * s)
 *
 * Row j of theta holds cell j's parameters, and the rows are Normal around mu:
 *   1. initial
 *   2. log life
 *   3. logit knee_share
 *   4. log sharpness
 *   5. logit power
 *
 * The sampler moves in the raw_ coordinates. Data named pilot_ come from an approximate fit and
 * only shape those coordinates; log_jacobian keeps the posterior the same whatever they are.
 */
functions {
  /** Each column of x, less the level that the Kalman filter has learnt from those before it. */
  matrix surprises(matrix x, matrix gain) {
    matrix[rows(x), cols(x)] result;
    vector[rows(x)] level = rep_vector(0, rows(x));
    for (m in 1:cols(x)) {
      vector[rows(x)] surprise = x[:, m] - level;
      result[:, m] = surprise;
      level += gain[:, m] .* surprise;
    }
    return result;
  }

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
  matrix<lower=0>[J, M] gap;            // cycles since the point before
  real<lower=0> noise_floor;
  real fixed_lost;

  // The arguments of each prior.
  array[2] real prior_initial;
  array[2] real prior_initial_sd;
  array[2] real prior_life;
  array[2] real prior_life_sd;
  array[2] real prior_knee_share;
  array[2] real prior_knee_share_sd;
  array[2] real range_knee_share_sd;
  array[2] real prior_sharpness;
  array[2] real prior_sharpness_sd;
  array[2] real range_sharpness_sd;
  array[2] real prior_power;
  array[2] real range_power;
  array[2] real prior_power_sd;
  array[2] real range_power_sd;
  array[2] real prior_noise_sd;
  array[2] real prior_wander_sd;
  array[2] real prior_noise_spread;
  real<lower=0> prior_correlation;

  // The pilot.
  vector[18] pilot_hyper;
  matrix[18, 18] pilot_hyper_root;
  vector[J] pilot_log_sd;
  vector[J] pilot_factor_gap;
  vector[J] pilot_factor_precision;
  vector[5] mu_mean;
  vector[5] mu_precision;
  array[5, 5] vector[J] pilot_information;
  array[5] vector[J] pilot_pull;
}
transformed data {
  int K = 5;  // parameters for each cell
  int B = 1;  // the curve is linear in the first B
  vector[J] points = rows_dot_self(used);
  vector[J] usual_noise_share = rows_dot_product(noise_share, used) ./ points;
  vector[J] usual_step = (rows_dot_product(gap, used) + 1) ./ points;
  matrix[J, M] response = capacity;
}
parameters {
  vector[18] raw_hyper;
  vector[K] raw_mu;
  matrix[J, K] raw_theta;
  vector[J] raw_factor;
}
transformed parameters {
  vector[18] hyper = pilot_hyper + pilot_hyper_root * raw_hyper;
  vector[K] tau;  // sds between cells
  tau[1] = exp(hyper[1]);
  tau[2] = exp(hyper[2]);
  tau[3] = range_knee_share_sd[1] + (range_knee_share_sd[2] - range_knee_share_sd[1]) * inv_logit(hyper[3]);
  tau[4] = range_sharpness_sd[1] + (range_sharpness_sd[2] - range_sharpness_sd[1]) * inv_logit(hyper[4]);
  tau[5] = range_power_sd[1] + (range_power_sd[2] - range_power_sd[1]) * inv_logit(hyper[5]);
  vector[10] partial = tanh(hyper[6:15]);
  matrix[K, K] population_root = diag_pre_multiply(tau, correlation_factor(partial, K));
  real noise_sd = exp(hyper[16]);
  real wander_sd = exp(hyper[17]);
  real noise_spread = exp(hyper[18]);
  vector[K] mu;
  matrix[J, K] theta;
  vector[J] log_factor;  // each cell's noise and wander, relative to the fleet's
  vector[J] log_lik;
  real log_jacobian = 0;
  {
    // How noisy each cell is, and how that compares with the pilot.
    vector[J] white_part = (square(noise_sd) + square(noise_floor)) * usual_noise_share;
    vector[J] walk_part = square(wander_sd) * usual_step;
    vector[J] usual_variance
        = white_part + 0.5 * (walk_part + sqrt(walk_part .* (walk_part + 4 * white_part)));
    vector[J] noisier = 0.5 * log(usual_variance) - pilot_log_sd;
    vector[J] factor_doubt = inv_sqrt(pilot_factor_precision + inv_square(noise_spread));
    log_factor = factor_doubt
        .* (raw_factor + factor_doubt .* pilot_factor_precision .* (pilot_factor_gap - noisier));
    log_jacobian += sum(log(factor_doubt));
    noisier += log_factor;
    vector[J] factor_squared = exp(2 * log_factor);
    vector[J] noise_variance = square(noise_sd) * factor_squared + square(noise_floor);

    // The Kalman filter for a random walk seen through noise.
    matrix[J, M] point_variance = rep_matrix(noise_variance, M) .* noise_share;
    matrix[J, M] walk_variance = rep_matrix(square(wander_sd) * factor_squared, M) .* gap;
    matrix[J, M] gain;
    matrix[J, M] total_variance;
    vector[J] doubt = rep_vector(0, J);
    for (m in 1:M) {
      vector[J] ahead = doubt + walk_variance[:, m];
      vector[J] total = ahead + point_variance[:, m];
      vector[J] lasting = ahead ./ total;
      total_variance[:, m] = total;
      gain[:, m] = lasting;
      doubt = lasting .* point_variance[:, m];
    }
    matrix[J, M] scale = inv_sqrt(total_variance);
    log_lik = rows_dot_product(log(scale), used);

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
    vector[J] cell_life = exp(theta[:, 2]);
    vector[J] cell_knee_share = inv_logit(theta[:, 3]);
    vector[J] cell_sharpness = exp(theta[:, 4]);
    vector[J] cell_power = range_power[1] + (range_power[2] - range_power[1]) * inv_logit(theta[:, 5]);
    matrix[J, M] term_s = cycle ./ rep_matrix(cell_life, M);
    matrix[J, M] term_early = rep_matrix(1.0 - cell_knee_share, M) .* pow(term_s, rep_matrix(cell_power, M));
    matrix[J, M] term_late = rep_matrix(cell_knee_share ./ expm1(cell_sharpness), M) .* expm1(rep_matrix(cell_sharpness, M) .* term_s);
    matrix[J, M] basis_initial = 1.0 - fixed_lost * (term_early + term_late);

    // Sums of products over each cell's points.
    array[B + 1, B + 1] vector[J] gram;
    matrix[J, M] weighted = scale .* used;
    array[B + 1] matrix[J, M] white;
    white[1] = surprises(basis_initial, gain) .* weighted;
    white[B + 1] = surprises(response, gain) .* weighted;
    for (k in 1:(B + 1)) {
      for (l in 1:k) gram[k, l] = rows_dot_product(white[k], white[l]);
    }

    // Given all the rest, the linear parameters form a Gaussian hierarchy.
    array[B] vector[J] pull = gram[B + 1, 1:B];
    matrix[B, B] linear_precision = precision[1:B, 1:B];
    vector[B] linear_mean = mu_mean[1:B];
    vector[B] linear_certainty = mu_precision[1:B];
    vector[B] linear_raw_mu = raw_mu[1:B];
    matrix[J, B] linear_raw = raw_theta[:, 1:B];
    matrix[J, B] shift = (rep_matrix(mu[(B + 1):K]', J) - theta[:, (B + 1):K])
        * mdivide_left_spd(linear_precision, precision[1:B, (B + 1):K])';
    for (k in 1:B) {
      for (l in 1:B) pull[k] -= gram[max(k, l), min(k, l)] .* shift[:, l];
    }
    matrix[J + 2, B] exact = pool(gram, pull, linear_precision, linear_mean, linear_certainty,
                                  linear_raw_mu, linear_raw);
    theta[:, 1:B] = exact[1:J] + shift;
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
  real typical_life = exp(mu[2]);
  real typical_knee_share = inv_logit(mu[3]);
  real typical_sharpness = exp(mu[4]);
  real typical_power = range_power[1] + (range_power[2] - range_power[1]) * inv_logit(mu[5]);
}
model {
  // Priors. Each "target +=" is the Jacobian of the link above it.
  typical_initial ~ normal(prior_initial[1], prior_initial[2]);
  typical_life ~ lognormal(prior_life[1], prior_life[2]);
  target += mu[2];
  typical_knee_share ~ beta(prior_knee_share[1], prior_knee_share[2]);
  target += log_inv_logit(mu[3]) + log1m_inv_logit(mu[3]);
  typical_sharpness ~ lognormal(prior_sharpness[1], prior_sharpness[2]);
  target += mu[4];
  typical_power ~ uniform(prior_power[1], prior_power[2]);
  target += log_inv_logit(mu[5]) + log1m_inv_logit(mu[5]);
  noise_sd ~ lognormal(prior_noise_sd[1], prior_noise_sd[2]);
  target += hyper[16];
  wander_sd ~ lognormal(prior_wander_sd[1], prior_wander_sd[2]);
  target += hyper[17];
  noise_spread ~ lognormal(prior_noise_spread[1], prior_noise_spread[2]);
  target += hyper[18];
  tau[1] ~ lognormal(prior_initial_sd[1], prior_initial_sd[2]);
  target += hyper[1];
  tau[2] ~ lognormal(prior_life_sd[1], prior_life_sd[2]);
  target += hyper[2];
  tau[3] ~ uniform(prior_knee_share_sd[1], prior_knee_share_sd[2]);
  target += log_inv_logit(hyper[3]) + log1m_inv_logit(hyper[3]);
  tau[4] ~ uniform(prior_sharpness_sd[1], prior_sharpness_sd[2]);
  target += log_inv_logit(hyper[4]) + log1m_inv_logit(hyper[4]);
  tau[5] ~ uniform(prior_power_sd[1], prior_power_sd[2]);
  target += log_inv_logit(hyper[5]) + log1m_inv_logit(hyper[5]);
  // LKJ, written for the partial correlations, with the Jacobian of tanh.
  target += dot_product(prior_correlation + [1.5, 1.5, 1.0, 1.5, 1.0, 0.5, 1.5, 1.0, 0.5, 0.0]', log1m(square(partial)));

  // The cells around their population.
  to_vector(mdivide_left_tri_low(population_root, theta' - rep_matrix(mu, J))) ~ std_normal();
  target += -J * sum(log(diagonal(population_root)));
  log_factor ~ normal(0, noise_spread);

  target += sum(log_lik) + log_jacobian;
}
