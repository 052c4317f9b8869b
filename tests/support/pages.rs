//! Reading the dashboard as a browser without JavaScript would.

use std::collections::BTreeMap;

use super::{Call, Person, Reply};

impl Person {
    pub fn browse(&self, path: &str) -> Call {
        self.get(path).header("accept", "text/html,*/*;q=0.8")
    }

    /// Posts a plain form, whose `fields` are already encoded.
    pub fn submit(&self, action: &str, fields: &str) -> Call {
        let form = self.call("POST", action).body(fields.to_owned());
        form.header("accept", "text/html")
            .header("content-type", "application/x-www-form-urlencoded")
    }

    /// Posts a multipart form: text `fields`, and then the field `file`.
    pub fn submit_file(
        &self,
        action: &str,
        fields: &[(&str, &str)],
        name: &str,
        file: &[u8],
    ) -> Call {
        let part = "--boundary\r\nContent-Disposition: form-data; name=";
        let fields =
            fields.iter().map(|(field, value)| format!("{part}\"{field}\"\r\n\r\n{value}\r\n"));
        let head: String =
            fields.chain([format!("{part}\"file\"; filename=\"{name}\"\r\n\r\n")]).collect();
        let form = self
            .call("POST", action)
            .body([head.as_bytes(), file, b"\r\n--boundary--\r\n"].concat());
        form.header("accept", "text/html")
            .header("content-type", "multipart/form-data; boundary=boundary")
    }

    /// Expects the redirect that answers a form, and loads its target.
    pub async fn follow(&self, reply: Reply) -> Reply {
        self.browse(reply.assert_status(303).header("location").unwrap()).await.assert_ok()
    }

    /// Everything on the control plane that links lead to from `/sites`, by address.
    pub async fn crawl(&self) -> BTreeMap<String, Reply> {
        let (mut found, mut pending) = (BTreeMap::new(), vec!["/sites".to_owned()]);
        while let Some(address) = pending.pop() {
            if found.contains_key(&address) {
                continue;
            }
            let reply = self.browse(&address).await;
            let local = reply
                .links()
                .into_iter()
                .filter(|link| link.starts_with('/') && !link.ends_with("/open"));
            // One filter at a time: their combinations are many, and show nothing new.
            let local = local.filter(|link| !link.contains('&'));
            pending.extend(local.map(|link| link.split('#').next().unwrap().to_owned()));
            found.insert(address, reply);
        }
        found
    }
}

impl Reply {
    pub fn is_page(&self) -> bool {
        self.header("content-type") == Some("text/html; charset=utf-8")
    }

    /// Every `href` and `src` of a page.
    pub fn links(&self) -> Vec<String> {
        let html = if self.is_page() { self.text() } else { String::new() };
        let tags = html.split('<').map(|rest| rest.split('>').next().unwrap());
        let values =
            tags.filter_map(|tag| tag.split_once(" href=\"").or(tag.split_once(" src=\"")));
        values.map(|(_, rest)| rest.split('"').next().unwrap().replace("&#38;", "&")).collect()
    }

    #[track_caller]
    pub fn assert_omits(self, words: &str) -> Self {
        assert!(!self.text().contains(words), "{}: {words:?} in: {}", self.request, self.text());
        self
    }
}
