/*
 * Capacity as a Wiener process with regeneration, rendered by stanbat.
 *
 * Rest i adds recovery[i] * exp(-decay * age) + shift[i], where age is the cycles since that rest. Both
 * amounts are Normal, and are integrated out. A recovery stops decaying when the next rest begins.
 *
 * The sampler moves in the raw coordinates. Data named pilot_ only shift and scale those.
 */
data {
  int<lower=1> J;           // cells
  int<lower=1> increments;  // from one reading to the next, in all
  vector[J] cycles;         // that each cell's record spans
  vector[J] change;         // in its capacity over them
  real squares;             // the sum over all increments of change^2 / step
  real<lower=0> diffusion_floor;

  // The increments from each cell's first rest on. A phase begins with the one across its rest.
  int<lower=1> P;
  int<lower=P> N;
  array[P] int<lower=1, upper=J> phase_cell;
  array[P] int<lower=1, upper=N> first;
  array[P] int<lower=1, upper=N> last;
  vector<lower=0>[N] step;  // in cycles
  vector[N] rate;           // change / step
  vector<lower=0>[N] age;   // at the increment's end

  // The arguments of each prior.
  array[2] real prior_drift;
  array[2] real prior_diffusion;
  array[2] real prior_decay;
  array[2] real prior_recovery_mean;
  array[2] real prior_recovery_sd;
  array[2] real prior_shift_mean;
  array[2] real prior_shift_sd;
  array[2] real prior_drift_sd;

  vector[8] pilot_line;
  matrix[8, 8] pilot_root;
}
transformed data {
  vector[N] later = rep_vector(1, N);
  for (p in 1:P) later[first[p]] = 0;
  vector[N] age_before = later .* (age - step);
  vector[P] first_weight = inv(step[first]);
}
parameters {
  vector[8] raw;
  vector[J] raw_drift;
}
transformed parameters {
  vector[8] line = pilot_line + pilot_root * raw;
  real drift = line[1];
  real diffusion = exp(line[2]);
  real decay = exp(line[3]);
  real recovery_mean = line[4];
  real recovery_sd = exp(line[5]);
  real shift_mean = line[6];
  real shift_sd = exp(line[7]);
  real drift_sd = exp(line[8]);
  real precision = inv(square(diffusion) + square(diffusion_floor));

  // Each cell's drift as a draw from its conditional, were its rests just scatter in its whole change.
  vector[J] drift_doubt;
  vector[J] cell_drift;
  {
    vector[J] rests = rep_vector(0, J);
    for (p in 1:P) rests[phase_cell[p]] += 1;
    vector[J] weight = cycles ./ ((cycles + 1) / precision + rests * square(shift_sd));
    vector[J] surplus = change - drift * cycles - rests * shift_mean;
    drift_doubt = inv_sqrt(weight .* cycles + inv_square(drift_sd));
    cell_drift = drift + drift_doubt .* (raw_drift + drift_doubt .* weight .* surplus);
  }
}
model {
  // Priors. Each "target +=" is the Jacobian of the link above it.
  drift ~ normal(prior_drift[1], prior_drift[2]);
  diffusion ~ lognormal(prior_diffusion[1], prior_diffusion[2]);
  target += line[2];
  decay ~ lognormal(prior_decay[1], prior_decay[2]);
  target += line[3];
  recovery_mean ~ normal(prior_recovery_mean[1], prior_recovery_mean[2]);
  recovery_sd ~ lognormal(prior_recovery_sd[1], prior_recovery_sd[2]);
  target += line[5];
  shift_mean ~ normal(prior_shift_mean[1], prior_shift_mean[2]);
  shift_sd ~ lognormal(prior_shift_sd[1], prior_shift_sd[2]);
  target += line[7];
  drift_sd ~ lognormal(prior_drift_sd[1], prior_drift_sd[2]);
  target += line[8];
  cell_drift ~ normal(drift, drift_sd);
  target += sum(log(drift_doubt));

  // A plain Wiener process.
  target += 0.5 * increments * log(precision)
      - 0.5 * precision * (squares + dot_product(cell_drift, cell_drift .* cycles - 2 * change));

  // The share of its phase's recovery that each increment holds, and three sums for each phase.
  vector[N] share = exp(-decay * age) - later .* exp(-decay * age_before);
  vector[N + 1] running_squares = append_row(0, cumulative_sum(square(share) ./ step));
  vector[N + 1] running_rate = append_row(0, cumulative_sum(share .* rate));
  vector[P] a = precision * (running_squares[2:(N + 1)][last] - running_squares[first]);
  vector[P] w = precision * first_weight;
  vector[P] recovery_pull = precision * (running_rate[2:(N + 1)][last] - running_rate[first]
                                         - cell_drift[phase_cell] .* exp(-decay * age[last]));
  vector[P] shift_pull = precision * (rate[first] - cell_drift[phase_cell]);

  // What the rests add: first at their means, and then from scatter about those.
  vector[P] r = recovery_pull - recovery_mean * a - shift_mean * w;
  vector[P] s = shift_pull - (recovery_mean + shift_mean) * w;
  target += 0.5 * (recovery_mean * sum(recovery_pull + r) + shift_mean * sum(shift_pull + s));
  real vr = square(recovery_sd);
  real vs = square(shift_sd);
  vector[P] volume = 1 + vr * a + vs * w + vr * vs * w .* (a - w);
  vector[P] gain = vr * (1 + vs * w) .* square(r) + vs * (1 + vr * a) .* square(s) - 2 * vr * vs * w .* r .* s;
  target += 0.5 * sum(gain ./ volume - log(volume));
}
