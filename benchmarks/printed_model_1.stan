// Model 1 with the structure that the paper prints: centred, and one observation at a time.
// It is given a Legendre basis and weak proper priors, both of which help it.
data {
  int J;
  int N;
  array[N] int cell;
  matrix[N, 5] basis;
  vector[N] y;
}
parameters {
  corr_matrix[5] correlation;
  vector<lower=0>[5] tau;
  vector[5] mu;
  matrix[J, 5] theta;
  real<lower=0> sigma;
}
model {
  matrix[5, 5] covariance = quad_form_diag(correlation, tau);
  mu ~ normal(0, 2);
  tau ~ normal(0, 1);
  sigma ~ normal(0, 1);
  for (j in 1:J) theta[j] ~ multi_normal(mu, covariance);
  for (n in 1:N) y[n] ~ normal(dot_product(theta[cell[n]], basis[n]), sigma);
}
