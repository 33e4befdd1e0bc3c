import { account, call } from './client.js';
import { div, element, field, Notice } from './dom.js';
import { sentence } from './format.js';

let asking: Promise<boolean> | undefined;

/** Resolves with whether someone has logged in. All who ask meanwhile share one box. */
export function askToLogIn(): Promise<boolean> {
  return (asking ??= new Promise((resolve) => {
    const password = element('input', { type: 'password', autocomplete: 'current-password', autofocus: true });
    const notice = new Notice();
    const submit = notice.button('Log in', logIn, 'primary');
    const cancel = element('button', { type: 'button', onclick: () => dialog.close() }, 'Cancel');
    const form = element('form', 'stack', field('Password', password), notice.element, div('row', submit, cancel));
    const dialog = element('dialog', { ariaLabel: 'Log in' }, form);
    async function logIn(): Promise<void> {
      const answer = await call<{ token: string }>('fledge/login', {
        body: { password: password.value },
        quiet: true,
      }).catch((error: Error) => {
        password.select();
        throw new Error(sentence(error.message));
      });
      account.token = answer.token;
      dialog.close();
    }
    form.onsubmit = (event) => {
      event.preventDefault();
      submit.click();
    };
    dialog.onclose = () => {
      dialog.remove();
      asking = undefined;
      resolve(account.token !== null);
    };
    document.body.append(dialog);
    dialog.showModal();
  }));
}

export async function logOut(): Promise<void> {
  await call('fledge/logout', { method: 'PUT', quiet: true }).catch(() => {});
  account.token = null;
}
