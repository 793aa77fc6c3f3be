/*
 * Capacity loss under stress, rendered by stanbat. StressFade.stan_data gives its data.
 *
 *   loss = the sum over parts of rate * clock^exponent + knee + settling
 *
 * A part is storage, whose clock is time, or cycling, whose clock is throughput. Each has two slots,
 * for its log rate and its log exponent. The knee has two more, and so has settling.
 * A slot is a sum of terms in the stresses. Under a new stress, a part goes on from the clock at
 * which that stress gives the loss so far.
 *
 *   log(cell's loss + shift) = log(loss + shift) + slopes . departures + leverage * pace + walk + noise
 *
 * A Kalman filter integrates out each cell's pace and random walk. It runs on the slopes too, so
 * that the departures, which the cells of a condition share, are integrated out as well.
 *
 * The sampler moves in the raw coordinates. Data named pilot_ only shift and scale those.
 */
functions {
  vector by_condition(vector by_cell, array[] int first, array[] int past) {
    vector[rows(by_cell) + 1] running = cumulative_sum(append_row(0, by_cell));
    return running[past] - running[first];
  }
}
data {
  int<lower=1> J;                          // cells
  int<lower=1> C;                          // conditions, whose cells are side by side
  array[C] int<lower=1> condition_start;   // the first cell of each
  array[C] int<lower=2> condition_end;     // and one past its last
  int<lower=2> K;                          // points of each; a short record repeats its last
  int<lower=1, upper=2> P;                 // parts
  int<lower=1> T;                          // terms
  int<lower=1, upper=K> V;                 // 1 if no stress changes, and otherwise K
  array[V] matrix[J, T] terms;             // since the point before
  array[P, K] vector<lower=0>[J] ticks;    // each part's clock, in its spans
  array[K] vector<lower=0>[J] age;
  array[K] vector[J] loss;                 // as a share of the first point's capacity
  array[K] vector<lower=0, upper=1>[J] used;
  // From a pilot fit: how the log of loss + shift grows, and changes with each departure and pace.
  array[K] vector[J] growth;
  array[4, K] vector[J] slopes;
  array[K] vector[J] leverage;
  real<lower=0> shift;
  real<lower=0> soon;                      // an age that is small beside the records
  real<lower=0> usual_exponent;
  vector[P] log_cap;                       // at which a log exponent levels off
  matrix[T, P] pivot;                      // for the log clock about which an exponent turns

  // The latents are the coefficients that are free, with Normal priors. Constants follow them.
  int<lower=1> N;
  vector[N] latent_mean;
  vector<lower=0>[N] latent_sd;            // times the spread of its group
  array[N] int<lower=1> latent_group;
  int<lower=1> F;
  vector[F] constants;
  int<lower=4> S;                          // slots
  array[T * S] int<lower=1> coefficient_at;

  // The arguments of each prior.
  array[2] real prior_effect_sd;
  array[2] real prior_curvature_sd;
  array[2] real prior_interaction_sd;
  array[2] real prior_exponent_effect_sd;
  array[2] real prior_exponent_curvature_sd;
  array[2] real prior_knee_effect_sd;
  array[2] real prior_knee_curvature_sd;
  array[2] real prior_settling_effect_sd;
  array[2] real prior_settling_curvature_sd;
  array[2] real prior_condition_sd;
  array[2] real prior_condition_exponent_sd;
  array[2] real prior_condition_knee_sd;
  array[2] real prior_condition_settling_sd;
  array[2] real prior_cell_sd;
  array[2] real prior_cell_settling_sd;
  array[2] real prior_wander_sd;
  array[2] real prior_drift_sd;
  array[2] real prior_noise_sd;

  // Coordinates: the latents along axes that lie within one group each, and then the spreads.
  int<lower=N> Q;
  vector[Q] pilot_centre;
  matrix[Q, Q] pilot_root;
  matrix[N, N] pilot_axes;
  vector[N] pilot_along;
  vector<lower=0, upper=1>[N] pilot_share;  // of an axis's precision, that its prior gives
  vector<lower=0>[14] pilot_spreads;
}
transformed data {
  real tiny = 1e-30;                       // stands for a clock that has not started
  int R = P + 1;                           // with the knee, on the last part's clock
  array[R, K] vector[J] log_clock;
  array[R, K] vector[J] elapsed;
  array[P, V] vector[J] turn;
  array[K] vector[J] log_seen;
  array[K] vector[J] per_seen;
  array[K] vector[J] folds;
  array[K] vector[J] unsteady;
  for (k in 1:K) {
    for (r in 1:R) {
      log_clock[r, k] = log(ticks[min(r, P), k] + tiny);
      elapsed[r, k] = ticks[min(r, P), k] - ticks[min(r, P), max(k - 1, 1)] + tiny;
    }
    log_seen[k] = log(loss[k] + shift);
    per_seen[k] = inv_square(loss[k] + shift);
    folds[k] = log(age[k] + soon) - log(age[max(k - 1, 1)] + soon);
    unsteady[k] = square(growth[k]) ./ (folds[k] + tiny);
  }
  for (p in 1:P) {
    for (v in 1:V) {
      turn[p, v] = terms[v] * col(pivot, p);
    }
  }
}
parameters {
  vector[Q] raw;
}
transformed parameters {
  vector[Q] line = pilot_centre + pilot_root * raw;
  real cell_sd = exp(line[N + 1]);
  real cell_settling_sd = exp(line[N + 2]);
  real wander_sd = exp(line[N + 3]);
  real drift_sd = exp(line[N + 4]);
  real noise_sd = exp(line[N + 5]);
  real effect_sd = exp(line[N + 6]);
  real curvature_sd = exp(line[N + 7]);
  real interaction_sd = exp(line[N + 8]);
  real exponent_effect_sd = exp(line[N + 9]);
  real exponent_curvature_sd = exp(line[N + 10]);
  real knee_effect_sd = exp(line[N + 11]);
  real knee_curvature_sd = exp(line[N + 12]);
  real settling_effect_sd = exp(line[N + 13]);
  real settling_curvature_sd = exp(line[N + 14]);
  real condition_sd = exp(line[N + 15]);
  real condition_exponent_sd = exp(line[N + 16]);
  real condition_knee_sd = exp(line[N + 17]);
  real condition_settling_sd = exp(line[N + 18]);
  vector[14] spreads = [
    effect_sd,
    curvature_sd,
    interaction_sd,
    exponent_effect_sd,
    exponent_curvature_sd,
    knee_effect_sd,
    knee_curvature_sd,
    settling_effect_sd,
    settling_curvature_sd,
    condition_sd,
    condition_exponent_sd,
    condition_knee_sd,
    condition_settling_sd,
    1]';
  // An axis is centred as far as the data decide it, and non-centred as far as its prior does.
  vector[N] precision = 1 + pilot_share .* (square(pilot_spreads ./ spreads) - 1)[latent_group];
  vector[N] latent = pilot_axes * (pilot_along ./ precision + head(line, N) ./ sqrt(precision));
}
model {
  // Priors. Each "target +=" is the Jacobian of a link, or of the coordinates.
  effect_sd ~ lognormal(prior_effect_sd[1], prior_effect_sd[2]);
  target += line[N + 6];
  curvature_sd ~ lognormal(prior_curvature_sd[1], prior_curvature_sd[2]);
  target += line[N + 7];
  interaction_sd ~ lognormal(prior_interaction_sd[1], prior_interaction_sd[2]);
  target += line[N + 8];
  exponent_effect_sd ~ lognormal(prior_exponent_effect_sd[1], prior_exponent_effect_sd[2]);
  target += line[N + 9];
  exponent_curvature_sd ~ lognormal(prior_exponent_curvature_sd[1], prior_exponent_curvature_sd[2]);
  target += line[N + 10];
  knee_effect_sd ~ lognormal(prior_knee_effect_sd[1], prior_knee_effect_sd[2]);
  target += line[N + 11];
  knee_curvature_sd ~ lognormal(prior_knee_curvature_sd[1], prior_knee_curvature_sd[2]);
  target += line[N + 12];
  settling_effect_sd ~ lognormal(prior_settling_effect_sd[1], prior_settling_effect_sd[2]);
  target += line[N + 13];
  settling_curvature_sd ~ lognormal(prior_settling_curvature_sd[1], prior_settling_curvature_sd[2]);
  target += line[N + 14];
  condition_sd ~ lognormal(prior_condition_sd[1], prior_condition_sd[2]);
  target += line[N + 15];
  condition_exponent_sd ~ lognormal(prior_condition_exponent_sd[1], prior_condition_exponent_sd[2]);
  target += line[N + 16];
  condition_knee_sd ~ lognormal(prior_condition_knee_sd[1], prior_condition_knee_sd[2]);
  target += line[N + 17];
  condition_settling_sd ~ lognormal(prior_condition_settling_sd[1], prior_condition_settling_sd[2]);
  target += line[N + 18];
  cell_sd ~ lognormal(prior_cell_sd[1], prior_cell_sd[2]);
  target += line[N + 1];
  cell_settling_sd ~ lognormal(prior_cell_settling_sd[1], prior_cell_settling_sd[2]);
  target += line[N + 2];
  wander_sd ~ lognormal(prior_wander_sd[1], prior_wander_sd[2]);
  target += line[N + 3];
  drift_sd ~ lognormal(prior_drift_sd[1], prior_drift_sd[2]);
  target += line[N + 4];
  noise_sd ~ lognormal(prior_noise_sd[1], prior_noise_sd[2]);
  target += line[N + 5];
  target += -0.5 * sum(log(precision));
  latent ~ normal(latent_mean, latent_sd .* spreads[latent_group]);

  vector[N + F] every = append_row(latent, constants);
  matrix[T, S] coefficients = to_matrix(every[coefficient_at], T, S);
  real per_age = -exp(-coefficients[1, S]);
  array[R] vector[J] log_rate;
  array[R] vector[J] exponent;
  array[R] vector[J] part;
  array[R] vector[J] log_part;
  vector[J] settling;
  vector[J] unsettled;
  vector[J] total = rep_vector(shift, J);   // the loss since the first point, plus the shift

  // The filter has a column for each slope, and a last for the readings.
  vector[J] pace_rate = rep_vector(0, J);
  vector[J] walk_rate = rep_vector(0, J);
  vector[J] rate_by_rate = rep_vector(0, J);
  vector[J] pace_exponent = rep_vector(0, J);
  vector[J] walk_exponent = rep_vector(0, J);
  vector[J] exponent_by_rate = rep_vector(0, J);
  vector[J] exponent_by_exponent = rep_vector(0, J);
  vector[J] pace_knee = rep_vector(0, J);
  vector[J] walk_knee = rep_vector(0, J);
  vector[J] knee_by_rate = rep_vector(0, J);
  vector[J] knee_by_exponent = rep_vector(0, J);
  vector[J] knee_by_knee = rep_vector(0, J);
  vector[J] pace_settling = rep_vector(0, J);
  vector[J] walk_settling = rep_vector(0, J);
  vector[J] settling_by_rate = rep_vector(0, J);
  vector[J] settling_by_exponent = rep_vector(0, J);
  vector[J] settling_by_knee = rep_vector(0, J);
  vector[J] settling_by_settling = rep_vector(0, J);
  vector[J] pace_seen = rep_vector(0, J);
  vector[J] walk_seen = rep_vector(0, J);
  vector[J] seen_by_rate = rep_vector(0, J);
  vector[J] seen_by_exponent = rep_vector(0, J);
  vector[J] seen_by_knee = rep_vector(0, J);
  vector[J] seen_by_settling = rep_vector(0, J);
  vector[J] seen_by_seen = rep_vector(0, J);
  vector[J] pace_variance = rep_vector(square(cell_sd), J);
  vector[J] covariance = rep_vector(0, J);
  vector[J] walk_variance = rep_vector(square(cell_settling_sd), J);

  for (k in 1:K) {
    if (k <= V) {
      matrix[J, S] by_law = terms[k] * coefficients;
      for (p in 1:P) {
        vector[J] over = 8.0 * (col(by_law, 2 * p) - log_cap[p]);
        exponent[p] = exp(col(by_law, 2 * p) - log1p_exp(over) / 8.0);
        log_rate[p] = col(by_law, 2 * p - 1)
                      + (exp(coefficients[1, 2 * p]) - exponent[p]) .* turn[p, k];
      }
      vector[J] log_knee_loss = col(by_law, 2 * R - 1);
      exponent[R] = exp(col(by_law, 2 * R));
      log_rate[R] = log(0.1)
                    + exponent[R] .* (col(by_law, 2 * P - 1) - log_knee_loss) / usual_exponent;
      settling = shift * expm1(col(by_law, S - 1));
    }
    for (r in 1:R) {
      vector[J] log_lost;
      if (V == 1 || k == 1) {
        log_lost = log_rate[r] + exponent[r] .* log_clock[r, k];
      } else {
        vector[J] reached = exp((log_part[r] - log_rate[r]) ./ exponent[r]);
        log_lost = log_rate[r] + exponent[r] .* log(reached + elapsed[r, k]);
      }
      vector[J] lost = exp(log_lost);
      if (k > 1) {
        total += lost - part[r];
      }
      part[r] = lost;
      log_part[r] = log_lost;
    }
    vector[J] left = exp(per_age * age[k]);
    if (k > 1) {
      total += settling .* (unsettled - left);
      walk_variance += square(wander_sd) * unsteady[k] + square(drift_sd) * folds[k];
      vector[J] with_pace = leverage[k] .* pace_variance + covariance;
      vector[J] with_walk = leverage[k] .* covariance + walk_variance;
      vector[J] doubt = leverage[k] .* with_pace + with_walk + square(noise_sd) * per_seen[k];
      vector[J] weight = used[k] ./ doubt;
      target += -0.5 * dot_product(used[k], log(doubt));

      vector[J] surprise_rate = slopes[1, k] - fma(leverage[k], pace_rate, walk_rate);
      vector[J] weighed_rate = weight .* surprise_rate;
      pace_rate = fma(weighed_rate, with_pace, pace_rate);
      walk_rate = fma(weighed_rate, with_walk, walk_rate);
      rate_by_rate = fma(weighed_rate, surprise_rate, rate_by_rate);

      vector[J] surprise_exponent = slopes[2, k] - fma(leverage[k], pace_exponent, walk_exponent);
      vector[J] weighed_exponent = weight .* surprise_exponent;
      pace_exponent = fma(weighed_exponent, with_pace, pace_exponent);
      walk_exponent = fma(weighed_exponent, with_walk, walk_exponent);
      exponent_by_rate = fma(weighed_exponent, surprise_rate, exponent_by_rate);
      exponent_by_exponent = fma(weighed_exponent, surprise_exponent, exponent_by_exponent);

      vector[J] surprise_knee = slopes[3, k] - fma(leverage[k], pace_knee, walk_knee);
      vector[J] weighed_knee = weight .* surprise_knee;
      pace_knee = fma(weighed_knee, with_pace, pace_knee);
      walk_knee = fma(weighed_knee, with_walk, walk_knee);
      knee_by_rate = fma(weighed_knee, surprise_rate, knee_by_rate);
      knee_by_exponent = fma(weighed_knee, surprise_exponent, knee_by_exponent);
      knee_by_knee = fma(weighed_knee, surprise_knee, knee_by_knee);

      vector[J] surprise_settling = slopes[4, k] - fma(leverage[k], pace_settling, walk_settling);
      vector[J] weighed_settling = weight .* surprise_settling;
      pace_settling = fma(weighed_settling, with_pace, pace_settling);
      walk_settling = fma(weighed_settling, with_walk, walk_settling);
      settling_by_rate = fma(weighed_settling, surprise_rate, settling_by_rate);
      settling_by_exponent = fma(weighed_settling, surprise_exponent, settling_by_exponent);
      settling_by_knee = fma(weighed_settling, surprise_knee, settling_by_knee);
      settling_by_settling = fma(weighed_settling, surprise_settling, settling_by_settling);

      vector[J] surprise_seen = log_seen[k] - log(total) - fma(leverage[k], pace_seen, walk_seen);
      vector[J] weighed_seen = weight .* surprise_seen;
      pace_seen = fma(weighed_seen, with_pace, pace_seen);
      walk_seen = fma(weighed_seen, with_walk, walk_seen);
      seen_by_rate = fma(weighed_seen, surprise_rate, seen_by_rate);
      seen_by_exponent = fma(weighed_seen, surprise_exponent, seen_by_exponent);
      seen_by_knee = fma(weighed_seen, surprise_knee, seen_by_knee);
      seen_by_settling = fma(weighed_seen, surprise_settling, seen_by_settling);
      seen_by_seen = fma(weighed_seen, surprise_seen, seen_by_seen);

      vector[J] to_pace = weight .* with_pace;
      pace_variance -= to_pace .* with_pace;
      covariance -= to_pace .* with_walk;
      walk_variance -= weight .* square(with_walk);
    }
    unsettled = left;
  }

  // Each condition's departures, by Gaussian elimination. What is left is its sum of squares.
  int D = 4;
  vector[D] departure_sd = [condition_sd, condition_exponent_sd, condition_knee_sd, condition_settling_sd]';
  array[D + 1, D + 1] vector[C] sums;
  sums[1, 1] = by_condition(rate_by_rate, condition_start, condition_end);
  sums[2, 1] = by_condition(exponent_by_rate, condition_start, condition_end);
  sums[2, 2] = by_condition(exponent_by_exponent, condition_start, condition_end);
  sums[3, 1] = by_condition(knee_by_rate, condition_start, condition_end);
  sums[3, 2] = by_condition(knee_by_exponent, condition_start, condition_end);
  sums[3, 3] = by_condition(knee_by_knee, condition_start, condition_end);
  sums[4, 1] = by_condition(settling_by_rate, condition_start, condition_end);
  sums[4, 2] = by_condition(settling_by_exponent, condition_start, condition_end);
  sums[4, 3] = by_condition(settling_by_knee, condition_start, condition_end);
  sums[4, 4] = by_condition(settling_by_settling, condition_start, condition_end);
  sums[5, 1] = by_condition(seen_by_rate, condition_start, condition_end);
  sums[5, 2] = by_condition(seen_by_exponent, condition_start, condition_end);
  sums[5, 3] = by_condition(seen_by_knee, condition_start, condition_end);
  sums[5, 4] = by_condition(seen_by_settling, condition_start, condition_end);
  sums[5, 5] = by_condition(seen_by_seen, condition_start, condition_end);
  for (d in 1:D) {
    vector[C] pivotal = sums[d, d] + inv_square(departure_sd[d]);
    target += -0.5 * sum(log(pivotal)) - C * log(departure_sd[d]);
    for (a in (d + 1):(D + 1)) {
      vector[C] ratio = sums[a, d] ./ pivotal;
      for (b in (d + 1):a) {
        sums[a, b] -= ratio .* sums[b, d];
      }
    }
  }
  target += -0.5 * sum(sums[D + 1, D + 1]);
}
