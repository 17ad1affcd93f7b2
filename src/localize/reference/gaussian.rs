//! A Kalman filter's mean and covariance, with the sparse operations that keep it cheap and symmetric.

/// A linear function of the state: each index with its coefficient.
pub type Terms<'a> = &'a [(usize, f64)];

#[derive(Clone)]
pub struct Gaussian<const N: usize> {
    pub mean: [f64; N],
    pub covariance: [[f64; N]; N],
}

impl<const N: usize> Gaussian<N> {
    pub fn zero() -> Self {
        Self { mean: [0.0; N], covariance: [[0.0; N]; N] }
    }

    /// Forgets all that was known of one state.
    pub fn reset(&mut self, index: usize, mean: f64, variance: f64) {
        self.covariance[index] = [0.0; N];
        self.covariance.iter_mut().for_each(|row| row[index] = 0.0);
        (self.mean[index], self.covariance[index][index]) = (mean, variance);
    }

    pub fn add_noise(&mut self, index: usize, variance: f64) {
        self.covariance[index][index] += variance;
    }

    /// The covariance of each state with the function, and the function's own variance.
    fn project(&self, terms: Terms) -> ([f64; N], f64) {
        let mut shared = [0.0; N];
        for &(index, coefficient) in terms {
            shared
                .iter_mut()
                .zip(&self.covariance[index])
                .for_each(|(sum, entry)| *sum += coefficient * entry);
        }
        let variance = terms.iter().map(|&(index, coefficient)| coefficient * shared[index]).sum();
        (shared, variance)
    }

    /// Adds `change` to one state. `slopes` is how that change depends on the states.
    pub fn advance(&mut self, index: usize, change: f64, slopes: Terms) {
        let (shared, variance) = self.project(slopes);
        for (other, shared) in shared.into_iter().enumerate() {
            self.covariance[index][other] += shared;
            self.covariance[other][index] += shared;
        }
        self.covariance[index][index] += variance;
        self.mean[index] += change;
    }

    /// Fuses a measurement that exceeds its prediction by `surprise`, unless that is more than `gate` standard
    /// deviations. Gives the square of their number, if it was fused.
    pub fn update(&mut self, surprise: f64, slopes: Terms, noise: f64, gate: f64) -> Option<f64> {
        let (shared, variance) = self.project(slopes);
        let total = variance.max(0.0) + noise;
        let squared = Some(surprise * surprise / total).filter(|squared| *squared <= gate * gate)?;
        let weight = 1.0 / total;
        for ((mean, row), own) in self.mean.iter_mut().zip(&mut self.covariance).zip(shared) {
            *mean += own * weight * surprise;
            row.iter_mut().zip(&shared).for_each(|(entry, other)| *entry -= own * other * weight);
        }
        Some(squared)
    }
}
