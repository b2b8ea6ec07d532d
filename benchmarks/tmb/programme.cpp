// The multinomial likelihood of a whole programme, without its coefficient. Each period has one matrix
// exponential, a cohort is followed only until max_periods, and only cells with returns take a logarithm.
#include <TMB.hpp>

template<class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(areas);
  DATA_INTEGER(max_periods);
  DATA_SCALAR(reporting);
  DATA_MATRIX(effort);    // period x fishery
  DATA_IVECTOR(grounds);  // each fishery's area
  DATA_IMATRIX(routes);   // from, to
  DATA_IMATRIX(cohorts);  // release period, release area
  DATA_VECTOR(unreturned);
  DATA_IMATRIX(cells);    // cohort, period, fishery
  DATA_VECTOR(returns);
  PARAMETER(log_mortality);  // All rates are per period.
  PARAMETER_VECTOR(log_catchability);
  PARAMETER_VECTOR(log_movement);
  typedef matrix<Type> Matrix;

  // Fish are columns here, so that a rate from a to b is at (b, a).
  Matrix identity = Matrix::Identity(areas, areas), unfished = -exp(log_mortality) * identity;
  for (int route = 0; route < routes.rows(); route++) {
    Type rate = exp(log_movement(route));
    unfished(routes(route, 1), routes(route, 0)) += rate;
    unfished(routes(route, 0), routes(route, 0)) -= rate;
  }
  vector<Type> catchability = exp(log_catchability), caught(cohorts.rows());
  caught.setZero();
  Matrix alive = Matrix::Zero(areas, cohorts.rows()), average(areas, cohorts.rows() * max_periods);
  for (int cohort = 0; cohort < cohorts.rows(); cohort++) alive(cohorts(cohort, 1), cohort) = 1;

  for (int period = 0; period < effort.rows(); period++) {
    Matrix fishing = Matrix::Zero(areas, 1), rates = unfished;
    for (int fishery = 0; fishery < effort.cols(); fishery++)
      fishing(grounds(fishery), 0) += catchability(fishery) * effort(period, fishery);
    rates.diagonal() -= fishing.col(0);
    Matrix survival = expm(rates), integral = atomic::matinv(rates) * Matrix(survival - identity);
    for (int cohort = 0; cohort < cohorts.rows(); cohort++) {
      int elapsed = period - cohorts(cohort, 0);
      if (elapsed < 0 || elapsed >= max_periods) continue;
      Matrix before = alive.col(cohort), during = integral * before;
      alive.col(cohort) = survival * before;
      average.col(cohort * max_periods + elapsed) = during;
      caught(cohort) += (during.array() * fishing.array()).sum();
    }
  }

  Type loglik = (unreturned * log(1 - reporting * caught)).sum();
  for (int cell = 0; cell < cells.rows(); cell++) {
    int cohort = cells(cell, 0), period = cells(cell, 1), fishery = cells(cell, 2);
    Type fish = average(grounds(fishery), cohort * max_periods + period - cohorts(cohort, 0));
    loglik += returns(cell) * log(reporting * effort(period, fishery) * catchability(fishery) * fish);
  }
  return -loglik;
}
