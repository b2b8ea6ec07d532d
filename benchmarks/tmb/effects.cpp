// Random effects: a tagger's on the log rate of shedding (model 0), or a walk in log fishing mortality (model 1).
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(model);
  DATA_VECTOR(y);
  DATA_UPDATE(y);
  PARAMETER_VECTOR(z);  // the log rate or log F, the log SD, and then log M
  PARAMETER_VECTOR(b);
  Type sd = exp(z(1)), nll = 0;
  if (model == 0) {
    DATA_VECTOR(t);
    DATA_IVECTOR(group);
    vector<Type> rate = exp(z(0) + b);
    nll -= dnorm(b, Type(0), sd, true).sum();
    for (int i = 0; i < t.size(); i++) {
      Type kept = exp(-rate(group(i)) * t(i)), both = kept / (2 - kept);
      nll -= y(i) * log(both) + y(t.size() + i) * log(1 - both);
    }
    return nll;
  }
  DATA_VECTOR(released);  // one cohort in each year; y has each one's years in turn
  int years = released.size(), cell = 0;
  vector<Type> survival(years), caught(years);
  for (int k = 0; k < years; k++) {
    if (k) nll -= dnorm(b(k - 1), k > 1 ? b(k - 2) : Type(0), sd, true);
    Type fishing = exp(z(0) + (k ? b(k - 1) : Type(0))), total = fishing + exp(z(2));
    survival(k) = exp(-total);
    caught(k) = fishing / total * (1 - survival(k));
  }
  for (int c = 0; c < years; c++) {
    Type alive = 1, returned = 0, never = released(c);
    for (int k = c; k < years; k++, cell++) {
      nll -= y(cell) * log(alive * caught(k));
      returned += alive * caught(k);
      never -= y(cell);
      alive *= survival(k);
    }
    nll -= never * log(1 - returned);
  }
  return nll;
}
