//! The monitors that judge the vehicle against the reference localization.

use super::Monitor;
use crate::profile::Profile;

pub fn all(_profile: &Profile) -> Vec<Box<dyn Monitor>> {
    Vec::new()
}
