//! The Docker daemon and its containers.

use std::collections::HashMap;
use std::error::Error as _;
use std::time::Duration;
use std::{fs, io};

use bollard::Docker;
use bollard::errors::Error;
use bollard::models::{
    ContainerInspectResponse, ContainerStateStatusEnum as Status, HealthStatusEnum, ImageInspect,
};
use bollard::query_parameters::{EventsOptions, ListContainersOptions, LogsOptions, RestartContainerOptions};
use futures_util::{Stream, StreamExt};
use tokio::time::timeout;

use super::process::Tail;
use super::{host, wall_s};
use crate::model::name::is_same;
use crate::model::observation::{Container, ContainerState, Daemon};
use crate::profile;

/// A daemon on a busy SD card is slow, but not this slow.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);
const LOG_TIMEOUT: Duration = Duration::from_secs(1);
const LOG_LINES: usize = 5;
const SHORT_ID_DIGITS: usize = 12;
/// A container that has been restarted, and is younger than this, may be in a loop; its log says why.
const SETTLED_S: f64 = 10.0;
/// How long a container gets to stop by itself at a restart.
const STOP_GRACE_S: i32 = 3;
const STATE_EVENTS: [&str; 7] = ["create", "start", "die", "pause", "unpause", "destroy", "health_status"];
/// The unit of times in `/proc`, on every architecture that Docker runs on.
const TICKS_PER_S: f64 = 100.0;

pub async fn in_time<T>(request: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
    timeout(ANSWER_TIMEOUT, request).await.unwrap_or(Err(Error::RequestTimeoutError))
}

/// Connects to `DOCKER_HOST`, or the usual socket.
pub async fn connect() -> Result<Docker, Error> {
    in_time(Docker::connect_with_defaults()?.negotiate_version()).await
}

pub async fn version(docker: &Docker) -> Result<String, Error> {
    Ok(in_time(docker.version()).await?.version.unwrap_or_default())
}

fn causes(error: &Error) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
    std::iter::successors(error.source(), |&cause| cause.source())
}

pub fn describe(error: &Error) -> String {
    match (error, causes(error).last()) {
        (Error::RequestTimeoutError, _) => {
            format!("the Docker daemon gave no answer within {ANSWER_TIMEOUT:?}")
        }
        (Error::SocketNotFoundError(path), _) => format!("there is no Docker socket at {path}"),
        (Error::DockerResponseServerError { message, .. }, _) => message.clone(),
        (_, Some(cause)) => format!("cannot talk to the Docker daemon: {cause}"),
        (_, None) => error.to_string(),
    }
}

pub fn failed_daemon(error: &Error) -> Daemon {
    match causes(error).find_map(|cause| cause.downcast_ref()).map(io::Error::kind) {
        Some(io::ErrorKind::PermissionDenied) => Daemon::Denied { reason: describe(error) },
        _ => Daemon::Unreachable { reason: describe(error) },
    }
}

async fn if_found<T>(request: impl Future<Output = Result<T, Error>>) -> Result<Option<T>, Error> {
    match in_time(request).await {
        Err(Error::DockerResponseServerError { status_code: 404, .. }) => Ok(None),
        other => other.map(Some),
    }
}

pub async fn inspect(docker: &Docker, name: &str) -> Result<Option<ContainerInspectResponse>, Error> {
    // Docker also takes a name for the start of an id, so a missing `db` could be answered by any container.
    let is_named = |found: &ContainerInspectResponse| {
        name.len() >= SHORT_ID_DIGITS || found.name.as_deref().is_none_or(|own| is_same(own, name))
    };
    Ok(if_found(docker.inspect_container(name, None)).await?.filter(is_named))
}

pub async fn image(docker: &Docker, name: &str) -> Result<Option<ImageInspect>, Error> {
    if_found(docker.inspect_image(name)).await
}

pub async fn names(docker: &Docker, stopped_too: bool) -> Result<Vec<String>, Error> {
    let options = ListContainersOptions { all: stopped_too, ..Default::default() };
    let containers = in_time(docker.list_containers(Some(options))).await?;
    // A container that others link to is also listed as /OTHER/ALIAS.
    let is_own = |name: &String| name.matches('/').count() <= 1;
    let names = containers.into_iter().filter_map(|container| container.names?.into_iter().find(is_own));
    let mut names: Vec<_> = names.map(|name| name.trim_start_matches('/').to_owned()).collect();
    names.sort();
    Ok(names)
}

/// Yields whenever one of the containers changes its state, and ends when the daemon goes.
pub fn changes(docker: &Docker, names: Vec<String>) -> impl Stream<Item = ()> {
    let filters =
        HashMap::from([("container".into(), names), ("event".into(), STATE_EVENTS.map(Into::into).into())]);
    let events = docker.events(Some(EventsOptions { filters: Some(filters), ..Default::default() }));
    events.take_while(|event| std::future::ready(event.is_ok())).map(drop)
}

/// It takes longer than other requests, so the caller limits the time.
pub async fn start(docker: &Docker, name: &str) -> Result<(), Error> {
    docker.start_container(name, None).await
}

pub async fn restart(name: &str) -> Result<(), Error> {
    let options = RestartContainerOptions { t: Some(STOP_GRACE_S), signal: None };
    connect().await?.restart_container(name, Some(options)).await
}

pub async fn look(docker: &Docker, wanted: &profile::Container) -> Result<Container, Error> {
    let Some(found) = inspect(docker, &wanted.name).await? else {
        let image_missing = match &wanted.image {
            Some(name) => image(docker, name).await?.is_none(),
            None => false,
        };
        return Ok(Container { image_missing, others: names(docker, true).await?, ..Container::default() });
    };
    let state = found.state.unwrap_or_default();
    let by_wall_clock = || Some((wall_s() - unix_s(state.started_at.as_deref()?)?).max(0.0));
    let health = state.health.and_then(|health| health.status);
    let mut container = Container {
        state: match state.status {
            Some(Status::CREATED) => ContainerState::Created,
            Some(Status::RUNNING) => ContainerState::Running,
            Some(Status::PAUSED) => ContainerState::Paused,
            Some(Status::RESTARTING) => ContainerState::Restarting,
            _ => ContainerState::Exited,
        },
        uptime_s: process_age_s(state.pid, found.id.as_deref()).or_else(by_wall_clock).unwrap_or_default(),
        exit_code: state.exit_code.unwrap_or_default(),
        killed_for_memory: state.oom_killed == Some(true),
        unhealthy: health == Some(HealthStatusEnum::UNHEALTHY),
        health_pending: health == Some(HealthStatusEnum::STARTING),
        restart_count: found.restart_count.unwrap_or_default().unsigned_abs(),
        ..Container::default()
    };
    let may_loop = container.restart_count > 0 && container.uptime_s < SETTLED_S;
    if container.state != ContainerState::Running || container.unhealthy || may_loop {
        container.last_log_lines = last_log_lines(docker, &wanted.name).await;
        container.last_log_lines.extend(state.error.filter(|error| !error.is_empty()));
    }
    Ok(container)
}

/// Reads one of Docker's times. It gives the year 1 for "never".
pub fn unix_s(time: &str) -> Option<f64> {
    let millis = chrono::DateTime::parse_from_rfc3339(time).ok()?.timestamp_millis();
    (millis >= 0).then_some(millis as f64 / 1e3)
}

/// The age of the container's first process. Unlike Docker's start time, it survives the clock step after boot.
fn process_age_s(pid: Option<i64>, container_id: Option<&str>) -> Option<f64> {
    let read = |name| fs::read_to_string(format!("/proc/{}/{name}", pid?)).ok();
    // The daemon may be on another computer, where the id means another process.
    read("cgroup")?.find(container_id?)?;
    let started_ticks: f64 = read("stat")?.rsplit_once(") ")?.1.split(' ').nth(19)?.parse().ok()?;
    Some((host::uptime_s()? - started_ticks / TICKS_PER_S).max(0.0))
}

async fn last_log_lines(docker: &Docker, name: &str) -> Vec<String> {
    let options =
        LogsOptions { stdout: true, stderr: true, tail: LOG_LINES.to_string(), ..Default::default() };
    let (mut log, mut tail) = (std::pin::pin!(docker.logs(name, Some(options))), Tail::default());
    let _ = timeout(LOG_TIMEOUT, async {
        while let Some(Ok(output)) = log.next().await {
            tail.push(output.as_ref());
        }
    })
    .await;
    tail.last_lines(LOG_LINES)
}
