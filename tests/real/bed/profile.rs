//! The AP4's own profile, bent to a scene.

use toml::{Table, Value};

use super::{CHECKOUT, Scene};

pub struct Profile(Table);

impl Profile {
    /// With deadlines that a Python stand-in meets on a loaded machine, and no address outside the scene.
    pub fn ap4(scene: &Scene) -> Self {
        let shipped = |name| std::fs::read_to_string(format!("{CHECKOUT}/checks/{name}")).unwrap();
        scene.write("ap4.dbc", &shipped("ap4.dbc"));
        let mut table: Table = shipped("ap4.toml").parse().unwrap();
        for topic in table["ros"]["topic"].as_array_mut().unwrap() {
            if topic.get("rate_hz").is_some() {
                let lenient = toml::toml! { min_rate_hz = 2
                timeout_s = 1.5
                max_age_s = 5 };
                topic.as_table_mut().unwrap().extend(lenient);
            }
        }
        table["network"].as_table_mut().unwrap().remove("internet");
        let (name, workdir) = (scene.name(), scene.path(""));
        Self(table).with(&format!(
            "container = [{{ name = {name:?} }}]
             host = {{ min_disk_mb = 1, min_memory_mb = 1, max_temperature_c = 150, max_cpu_percent = 100 }}
             ros = {{ container = {name:?}, workdir = {workdir:?}, setup = ['setup.bash'], startup_s = 1 }}"
        ))
    }

    /// Sets the keys of each section in `changes`, and replaces each list.
    pub fn with(mut self, changes: &str) -> Self {
        for (name, change) in changes.parse::<Table>().unwrap() {
            match (self.0.get_mut(&name), change) {
                (Some(Value::Table(section)), Value::Table(keys)) => section.extend(keys),
                (_, change) => drop(self.0.insert(name, change)),
            }
        }
        self
    }

    pub fn save(&self, scene: &Scene) {
        scene.write("profile.toml", &self.0.to_string());
    }
}
