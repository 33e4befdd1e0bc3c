const http = require('node:http');
const https = require('node:https');

/** One request on a connection of its own. Unlike fetch, it sends Host and Origin as they are given. */
function request(url, { body, method = body === undefined ? 'GET' : 'POST', login, headers, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const all = { ...(login && { Authorization: `Bearer ${login}` }), ...headers };
    const sent = (url.startsWith('https') ? https : http).request(url, {
      method,
      headers: all,
      agent: false,
      ...options,
    });
    sent.on('error', reject).end(typeof body === 'object' ? JSON.stringify(body) : body);
    sent.on('response', (response) =>
      response.toArray().then((chunks) => {
        const bytes = Buffer.concat(chunks);
        const text = bytes.toString();
        const json =
          text && /^application\/json;/.test(response.headers['content-type']) ? JSON.parse(text) : undefined;
        resolve({ status: response.statusCode, headers: response.headers, bytes, text, json });
      }, reject),
    );
  });
}

module.exports = { request };
