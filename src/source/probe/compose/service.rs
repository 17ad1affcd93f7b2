//! Finds a container's service in the output of `compose config`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use yaml_rust2::{Yaml, YamlEmitter, YamlLoader};

use crate::profile::Container;

pub struct Service {
    pub name: String,
    pub image: String,
    /// What v2 calls the image before 2.8, and with `COMPOSE_COMPATIBILITY`.
    pub compatible_image: Option<String>,
    pub build: Option<Build>,
}

#[derive(Default)]
pub struct Build {
    pub context: PathBuf,
    pub dockerfile: PathBuf,
    pub inline_dockerfile: Option<String>,
    /// The folders among the `additional_contexts`.
    pub other_contexts: Vec<PathBuf>,
    /// The whole `build` section: arguments, target and the rest.
    pub settings: String,
}

impl Service {
    /// `folder` holds the compose file.
    pub fn find(config: &str, container: &Container, folder: &Path) -> Result<Self> {
        // Compose doubles each dollar sign, so that its output is a compose file again.
        let documents = YamlLoader::load_from_str(&config.replace("$$", "$"))?;
        let config = documents.into_iter().next().unwrap_or(Yaml::Null);
        let services = config["services"].as_hash().context("it has no services")?;
        let services: Vec<_> =
            services.iter().filter_map(|(name, body)| Some((name.as_str()?, body))).collect();
        let is_wanted = |(name, _): &&(&str, &Yaml)| container.service.as_deref() == Some(name);
        let &(name, body) = services.iter().find(is_wanted).with_context(|| {
            let names: Vec<_> = services.iter().map(|(name, _)| *name).collect();
            format!("set the container's `service` in the profile to one of: {}", names.join(", "))
        })?;
        let image = container.image.as_deref().or(body["image"].as_str());
        Ok(Self {
            name: name.to_owned(),
            image: image.map_or_else(|| default_image(&config, name, folder), str::to_owned),
            compatible_image: config["name"]
                .as_str()
                .filter(|_| image.is_none())
                .map(|project| format!("{project}_{name}")),
            build: Build::read(&body["build"], folder)?,
        })
    }
}

/// v2 prints the project's name and joins with a hyphen; v1 does neither.
fn default_image(config: &Yaml, service: &str, folder: &Path) -> String {
    if let Some(project) = config["name"].as_str() {
        return format!("{project}-{service}");
    }
    let from_folder = || folder.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let mut project = std::env::var("COMPOSE_PROJECT_NAME").unwrap_or_else(|_| from_folder()).to_lowercase();
    project.retain(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
    format!("{}_{service}", project.trim_start_matches(['-', '_']))
}

impl Build {
    fn read(section: &Yaml, folder: &Path) -> Result<Option<Self>> {
        if section.is_badvalue() {
            return Ok(None);
        }
        let context = folder.join(section.as_str().or(section["context"].as_str()).unwrap_or("."));
        let dockerfile = context.join(section["dockerfile"].as_str().unwrap_or("Dockerfile"));
        let mut settings = String::new();
        YamlEmitter::new(&mut settings).dump(section)?;
        let inline_dockerfile = section["dockerfile_inline"].as_str().map(str::to_owned);
        // An image or a URL among them is no folder, and so adds nothing.
        let others =
            section["additional_contexts"].as_hash().into_iter().flat_map(|contexts| contexts.values());
        let other_contexts = others.filter_map(|place| Some(folder.join(place.as_str()?))).collect();
        Ok(Some(Self { context, dockerfile, inline_dockerfile, other_contexts, settings }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SERVICES: &str = "services:\n  db: {image: postgres}\n  ros2:\n    \
                            build: {context: /src/hwi, dockerfile: $$pi}\n";

    fn find(config: &str, service: &str) -> Result<Service> {
        Service::find(
            config,
            &Container { service: Some(service.into()), ..Container::default() },
            Path::new("/src/My Kart"),
        )
    }

    #[test]
    fn each_compose_version_names_an_image_in_its_own_way() {
        let v2 = find(&format!("name: hwi\n{SERVICES}"), "ros2").unwrap();
        assert_eq!((&*v2.name, &*v2.image), ("ros2", "hwi-ros2"));
        assert_eq!(v2.build.unwrap().dockerfile, Path::new("/src/hwi/$pi"));
        assert_eq!(find(SERVICES, "ros2").unwrap().image, "mykart_ros2");
    }

    #[test]
    fn an_unknown_service_lists_those_there_are() {
        assert!(find(SERVICES, "other").err().unwrap().to_string().ends_with("db, ros2"));
    }
}
