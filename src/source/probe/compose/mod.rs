//! Builds and starts a container through Docker Compose, v2 or v1, and only when that is needed.

mod inputs;
mod pattern;
mod service;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use bollard::Docker;
use bollard::models::ImageInspect;
use serde::{Deserialize, Serialize};

pub use self::inputs::Inputs;
pub use self::service::{Build, Service};
use super::{docker, process};
use crate::formats::store;
use crate::model::observation::BringUpOutcome;
use crate::profile::Container;

/// Compose v1 is a Python program, and slow to start from an SD card.
const QUERY_TIMEOUT: Duration = Duration::from_secs(30);
/// A ROS image takes a Raspberry Pi about ten minutes.
const BUILD_TIMEOUT: Duration = Duration::from_secs(3600);
/// Starting may have to pull the image.
const START_TIMEOUT: Duration = Duration::from_secs(900);
/// Compose ends on a line that only says that it failed; the cause stands just above.
const QUOTED_LINES: usize = 3;
const RECORD_FORMAT: u32 = 1;
/// In compose's order, which does not depend on the main file's name.
const OVERRIDE_FILES: [&str; 4] = [
    "compose.override.yml",
    "compose.override.yaml",
    "docker-compose.override.yml",
    "docker-compose.override.yaml",
];

/// What an image was built from.
#[derive(Serialize, Deserialize)]
struct BuildRecord {
    format: u32,
    image_id: Option<String>,
    inputs: String,
}

pub struct Compose<'a> {
    docker: &'a Docker,
    container: &'a Container,
    /// The program, and the arguments that name the compose file.
    argv: Vec<String>,
    folder: PathBuf,
    service: Service,
}

impl<'a> Compose<'a> {
    pub async fn open(docker: &'a Docker, container: &'a Container, file: &Path) -> Result<Self> {
        fs::metadata(file).with_context(|| format!("cannot read {}", file.display()))?;
        let folder = file.parent().unwrap_or(Path::new("/")).to_owned();
        let mut argv = program().await?;
        for file in std::iter::once(file.to_owned()).chain(override_of(file)) {
            argv.extend(["-f".into(), file.display().to_string()]);
        }
        let service =
            ask_for_service(&argv, container, &folder).await.with_context(|| file.display().to_string())?;
        Ok(Self { docker, container, argv, folder, service })
    }

    pub async fn build(&self, state_dir: &Path) -> Result<BringUpOutcome> {
        let Some(build) = &self.service.build else { return Ok(BringUpOutcome::NotNeeded) };
        let extra: Vec<_> = self.container.build_inputs.iter().map(|path| self.folder.join(path)).collect();
        let inputs = Inputs::read(build, &extra, state_dir);
        let record_file = state_dir.join("builds").join(format!("{}.json", self.container.name));
        let old = self.image().await?;
        let (outcome, image) = match old {
            Some(image) if is_current(&image, &inputs, &record_file) => {
                (BringUpOutcome::NotNeeded, Some(image))
            }
            _ => match self.run(&["build"], BUILD_TIMEOUT).await {
                Ok(()) => (BringUpOutcome::Done, self.image().await?),
                Err(error) if old.is_none() => return Err(error),
                Err(error) => return Ok(BringUpOutcome::KeptOldImage { reason: format!("{error:#}") }),
            },
        };
        let record = BuildRecord {
            format: RECORD_FORMAT,
            image_id: image.and_then(|image| image.id),
            inputs: inputs.digest,
        };
        if let Err(error) = store::write_atomically(&record_file, &serde_json::to_vec(&record)?, false) {
            tracing::warn!("{error:#}");
        }
        Ok(outcome)
    }

    pub async fn start(&self) -> Result<BringUpOutcome> {
        let found =
            docker::inspect(self.docker, &self.container.name).await.map_err(described)?.unwrap_or_default();
        let is_running = found.state.is_some_and(|state| state.running == Some(true));
        if is_running && self.image().await?.is_none_or(|image| image.id == found.image) {
            return Ok(BringUpOutcome::NotNeeded);
        }
        self.run(&["up", "--detach", "--no-build"], START_TIMEOUT).await?;
        Ok(BringUpOutcome::Done)
    }

    async fn image(&self) -> Result<Option<ImageInspect>> {
        docker::image(self.docker, &self.service.image).await.map_err(described)
    }

    async fn run(&self, arguments: &[&str], limit: Duration) -> Result<()> {
        let mut command = process::command(&self.argv)?;
        command.args(arguments).arg(&self.service.name).current_dir(&self.folder);
        process::run_quoting(&mut command, limit, QUOTED_LINES).await.map(drop)
    }
}

async fn ask_for_service(argv: &[String], container: &Container, folder: &Path) -> Result<Service> {
    let config = async |arguments: &[&str]| {
        let mut command = process::command(argv)?;
        command.arg("config").args(arguments).current_dir(folder);
        process::run_quoting(&mut command, QUERY_TIMEOUT, QUOTED_LINES).await
    };
    let mut service = match Service::find(&config(&[]).await?, container, folder) {
        Ok(service) => service,
        // v2 prints a service that has `profiles` only when it is asked for by name.
        Err(error) => {
            let named = config(container.service.as_deref().as_slice()).await;
            named.and_then(|config| Service::find(&config, container, folder)).or(Err(error))?
        }
    };
    if let Some(name) = service.compatible_image.take()
        && config(&["--images", &service.name])
            .await
            .is_ok_and(|images| images.lines().any(|image| image == name))
    {
        service.image = name;
    }
    Ok(service)
}

fn described(error: bollard::errors::Error) -> anyhow::Error {
    anyhow!(docker::describe(&error))
}

/// The file that a plain `docker compose up` merges into this one, and that naming a file would leave out.
fn override_of(file: &Path) -> Option<PathBuf> {
    file.file_stem().filter(|&stem| stem == "compose" || stem == "docker-compose")?;
    OVERRIDE_FILES.into_iter().map(|name| file.with_file_name(name)).find(|path| path.exists())
}

async fn program() -> Result<Vec<String>> {
    let v2 = vec!["docker".to_owned(), "compose".to_owned()];
    let has_v2 = process::run(process::command(&v2)?.arg("version"), QUERY_TIMEOUT).await.is_ok();
    Ok(if has_v2 { v2 } else { vec!["docker-compose".into()] })
}

/// An image that somebody else built has no record, so file times have to decide.
fn is_current(image: &ImageInspect, inputs: &Inputs, record_file: &Path) -> bool {
    let record =
        fs::read(record_file).ok().and_then(|json| serde_json::from_slice::<BuildRecord>(&json).ok());
    match record.filter(|record| record.format == RECORD_FORMAT && record.image_id == image.id) {
        Some(record) => record.inputs == inputs.digest,
        None => image
            .created
            .as_deref()
            .and_then(docker::unix_s)
            .is_some_and(|built_s| built_s >= inputs.newest_s),
    }
}
