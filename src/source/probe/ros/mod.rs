//! Finds out how ROS is set up, in a container or on this computer.

use std::collections::BTreeMap;
use std::time::Duration;

use bollard::container::LogOutput;
use bollard::exec::StartExecResults;
use bollard::models::ExecConfig;
use futures_util::StreamExt;
use tokio::time::timeout;

use super::docker;
use crate::profile::Ros;

const SCRIPT: &str = include_str!("find.bash");
const TIMEOUT: Duration = Duration::from_secs(10);
/// What setup scripts set, and so need not be kept where there are some.
const SOURCED: [&str; 3] = ["AMENT_PREFIX_PATH", "LD_LIBRARY_PATH", "ROS_DISTRO"];

#[derive(Clone, Debug)]
pub struct Installation {
    pub distribution: Option<String>,
    /// A node runs, and these are its settings.
    pub is_running: bool,
    /// Only where and how to start the agent.
    pub settings: Ros,
}

/// `None` if there is no ROS, or no bash.
pub async fn find(container: Option<&str>) -> Option<Installation> {
    let printed = timeout(TIMEOUT, async {
        match container {
            Some(name) => in_container(name).await,
            None => {
                let mut bash = tokio::process::Command::new("bash");
                Some(bash.args(["-c", SCRIPT]).kill_on_drop(true).output().await.ok()?.stdout)
            }
        }
    });
    read(container, &String::from_utf8_lossy(&printed.await.ok()??))
}

async fn in_container(name: &str) -> Option<Vec<u8>> {
    let docker = docker::connect().await.ok()?;
    let cmd = Some(["bash", "-c", SCRIPT].map(String::from).into());
    let config = ExecConfig { cmd, attach_stdout: Some(true), ..Default::default() };
    let id = docker.create_exec(name, config).await.ok()?.id;
    let StartExecResults::Attached { mut output, .. } = docker.start_exec(&id, None).await.ok()? else {
        return None;
    };
    let mut printed = Vec::new();
    while let Some(Ok(LogOutput::StdOut { message })) = output.next().await {
        printed.extend(message);
    }
    Some(printed)
}

pub fn read(container: Option<&str>, printed: &str) -> Option<Installation> {
    let entries = || {
        printed.split('\0').filter_map(|entry| entry.split_once('=')).filter(|(_, value)| !value.is_empty())
    };
    let mut setup: Vec<_> =
        entries().filter(|(name, _)| *name == "setup").map(|(_, path)| path.to_owned()).collect();
    setup.dedup();
    let mut environment: BTreeMap<_, _> =
        entries().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
    if setup.is_empty() && !environment.contains_key("AMENT_PREFIX_PATH") {
        return None;
    }
    let of_path = || Some(setup.first()?.strip_prefix("/opt/ros/")?.split('/').next()?.to_owned());
    let distribution = environment.get("ROS_DISTRO").cloned().or_else(of_path);
    let is_running = environment.remove("running").is_some();
    let domain_id = environment.remove("ROS_DOMAIN_ID").and_then(|id| id.trim().parse().ok());
    environment.retain(|name, _| {
        !["setup", "COLCON_PREFIX_PATH"].contains(&&**name)
            && (setup.is_empty() || !SOURCED.contains(&&**name))
    });
    let settings =
        Ros { container: container.map(Into::into), setup, domain_id, environment, ..Ros::default() };
    Some(Installation { distribution, is_running, settings })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn setup_scripts_stand_for_the_paths_and_the_middleware_is_kept() {
        let printed = "running=1\0AMENT_PREFIX_PATH=/ws/install/a:/opt/ros/humble\0ROS_DOMAIN_ID=7\0\
                       RMW_IMPLEMENTATION=rmw_cyclonedds_cpp\0setup=/opt/ros/humble/setup.bash\0setup=/ws/install/setup.bash\0";
        let Installation { distribution, is_running, settings } = read(Some("robot"), printed).unwrap();
        assert_eq!(
            (distribution.as_deref(), is_running, settings.domain_id),
            (Some("humble"), true, Some(7))
        );
        assert_eq!(settings.setup, ["/opt/ros/humble/setup.bash", "/ws/install/setup.bash"]);
        assert_eq!(Vec::from_iter(settings.environment.keys()), ["RMW_IMPLEMENTATION"]);
        assert!(read(None, "LD_LIBRARY_PATH=/lib\0").is_none());
    }
}
