// Model 2 as the paper states it, with the uniform priors of its appendix.
// It is given time scaled to (0, 1], which keeps the exponentials finite.
data {
  int J;
  int N;
  array[N] int cell;
  vector[N] t;
  vector[N] y;
}
parameters {
  vector<lower=-1, upper=1>[4] mu;
  vector<lower=0, upper=1>[4] tau_squared;
  matrix[J, 4] theta;
  real<lower=0, upper=1> sigma_squared;
}
model {
  for (k in 1:4) theta[:, k] ~ normal(mu[k], sqrt(tau_squared[k]));
  y ~ normal(theta[cell, 1] .* exp(theta[cell, 2] .* t) + theta[cell, 3] .* exp(theta[cell, 4] .* t),
             sqrt(sigma_squared));
}
