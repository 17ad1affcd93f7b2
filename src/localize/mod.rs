//! The reference localization, its evaluation and its calibrations.
