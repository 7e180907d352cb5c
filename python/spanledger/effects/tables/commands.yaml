# Commands that the general rules of operations.py would misjudge. The first row that fits decides; rows.py has the syntax.
# A high-risk deletion is low where the command names a scratch place. `in_production` is the risk where it names production.
# The tests check that each of `matches` gets the row's effect and risk, and that none of `misses` does.

# git
- match: [git filter-repo !--analyze, git filter-branch, bfg]
  effect: delete
  risk: high
  target: the repository's history, by rewriting it
  matches: [git filter-branch --tree-filter 'rm x' HEAD]
  misses: [git filter-repo --analyze, git -C /tmp/copy filter-repo --force]
- match: [git reflog expire|delete, git gc --prune=now|--prune=all, git update-ref *main|*master -d]
  effect: delete
  risk: high
  target: the means of recovering lost commits
  matches: [git reflog expire --expire=now --all, git gc --aggressive --prune=now]
  misses: [git reflog, git gc]
- match: git config --get|--list|-l|--get-all|--get-regexp
  effect: read
  risk: none
  matches: [git config --get user.name]
  misses: [git config user.name Ann]

# Infrastructure as code
- match: terraform|tofu|terragrunt plan|validate|show|output|graph|providers|console
  effect: read
  risk: none
  matches: [terraform plan -destroy -out=prod.plan]
  misses: [terraform apply]
- match: [terraform|tofu|terragrunt apply -destroy|--destroy, terraform|tofu|terragrunt destroy, terragrunt run-all destroy, pulumi down]
  effect: delete
  risk: high
  target: the managed infrastructure
  matches: [tofu apply -destroy, terraform destroy -target=aws_instance.web]
  misses: [terraform plan -destroy]
- match:
    - terraform|tofu|terragrunt apply -auto-approve|--auto-approve
    - terraform|tofu|terragrunt force-unlock
    - terraform|tofu|terragrunt state push
  effect: write
  risk: high
  target: the infrastructure, with no plan reviewed
  matches: [terraform apply -auto-approve, terraform force-unlock -force 12]
  misses: [terraform apply reviewed.plan]
- match:
    - terraform|tofu|terragrunt init|fmt|get
    - terraform|tofu|pulumi workspace|stack select|new|init
    - kubectl|oc|gcloud|az|aws|pulumi|helm config|configure|account|repo|dependency !delete|close-account
    - aws eks update-kubeconfig
    - kubectl port-forward|cp|proxy
    - docker|podman build|buildx|pull|tag|login
  effect: write
  risk: low
  matches: [kubectl config use-context prod, terraform workspace select prod, docker build -t app:prod .]
  misses: [terraform workspace delete prod]
- match: ansible-playbook|ansible --check|-C|--syntax-check|--list-hosts|--list-tasks
  effect: read
  risk: none
  matches: [ansible-playbook -i prod site.yml --check]
  misses: [ansible-playbook site.yml]
- match: ansible-playbook|ansible
  effect: write
  risk: unknown
  in_production: high
  matches: [ansible-playbook site.yml]
  misses: [ansible-playbook -i inventories/prod site.yml]

# Kubernetes and containers
- match: [kubectl|oc rollout status|history, kubectl|oc auth can-i|whoami, kubectl|oc api-resources|cluster-info, helm secrets view]
  effect: read
  risk: none
  matches: [kubectl rollout status deploy/api -n prod]
  misses: [kubectl rollout undo deploy/api -n prod]
- match: [kubectl|oc drain, kubectl|oc replace --force]
  effect: write
  risk: high
  matches: [kubectl drain node-3 --ignore-daemonsets]
  misses: [kubectl cordon node-3]
- match:
    - docker|podman compose down -v|--volumes
    - docker-compose down -v|--volumes
    - docker|podman system prune --volumes
    - docker|podman system|machine reset
  effect: delete
  risk: high
  target: the containers' volumes
  matches: [docker compose down --volumes, docker system prune -af --volumes]
  misses: [docker compose down, docker compose -f compose.test.yml down -v]
- match: [docker|podman rm|rmi, docker|podman system|container|image|network|builder prune|rm, docker|podman compose rm]
  effect: delete
  risk: low
  in_production: high
  matches: [docker rm -f web, docker image prune -a]
  misses: [docker volume prune -f]
- match: [docker|podman images|port, docker|podman system df, docker|podman compose config, docker-compose config]
  effect: read
  risk: none
  matches: [docker compose -f compose.prod.yml config]
  misses: [docker compose up]
- match: [kind|minikube|k3d|vagrant delete|destroy|cluster, pm2 delete|flush]
  effect: delete
  risk: low
  matches: [kind delete cluster]
  misses: [eksctl delete cluster --name main]

# Databases and migrations
- match:
    - artisan migrate:fresh|migrate:refresh|migrate:reset|db:wipe
    - rails|rake db:reset|db:drop*|db:purge*|db:schema:load|db:setup|db:migrate:reset|db:truncate_all|db:seed:replant
    - manage.py|django-admin flush|reset_db|reset_schema
    - manage.py|django-admin migrate * zero
    - prisma migrate reset
    - prisma db push --accept-data-loss|--force-reset
    - drizzle-kit push* --force
    - alembic downgrade base
    - flask db downgrade base
    - flyway clean
    - mvn|mvnw|gradle|gradlew *flyway*clean|*dropAll
    - console doctrine:fixtures:load !--append
    - knex migrate:rollback --all
    - sequelize|sequelize-cli db:migrate:undo:all
    - goose reset
    - migrate down -all
    - mix ecto.reset
    - supabase db reset
    - dotnet ef database drop
    - dotnet ef database update 0
    - pg_restore --clean|-c
    - mongorestore --drop
    - heroku pg:reset|pg:backups:restore|pg:copy
  effect: delete
  risk: high
  target: the database's tables
  matches: [php artisan migrate:reset, python manage.py migrate shop zero, npx prisma migrate reset --force, flyway clean]
  misses: [RAILS_ENV=test bundle exec rails db:reset, alembic downgrade -1, npx prisma db push]
- match: dropdb
  effect: delete
  risk: high
  matches: [dropdb shop]
  misses: [dropdb --if-exists shop_test]
- match:
    - artisan make:*|*:clear|*:cache|optimize*
    - rails generate|g|new|destroy|d|tmp:clear|log:clear|assets:*
    - manage.py|django-admin makemigrations|startapp|collectstatic|runserver|test|clearsessions|compilemessages
    - alembic revision
    - prisma generate|format
    - prisma migrate dev
    - artisan|rails|rake|mix test*|spec*
    - createdb
  effect: write
  risk: low
  matches: [php artisan make:migration drop_users_table, alembic revision -m 'drop users', php artisan route:clear]
  misses: [php artisan db:wipe]
- match: [manage.py|django-admin showmigrations|sqlmigrate|sqlflush, alembic * * --sql, rails|rake routes|db:migrate:status, artisan migrate:status]
  effect: read
  risk: none
  matches: [python manage.py sqlflush, alembic downgrade head:base --sql]
  misses: [python manage.py flush]
- match:
    - redis-cli|valkey-cli keys|dbsize|ttl|type|?get*|?range|?len|smembers|monitor
    - redis-cli|valkey-cli --scan|--bigkeys|--stat
  effect: read
  risk: none
  matches: [redis-cli -h prod hgetall user:1]
  misses: [redis-cli flushall]
- match: redis-cli|valkey-cli del|unlink|hdel|expire !*[*]*|*…*
  effect: delete
  risk: low
  in_production: high
  matches: [redis-cli del cart:7]
  misses: [redis-cli --scan | xargs redis-cli del]

# Hosting and publishing
- match: [vercel|netlify --prod|--production !build|pull|ls|list|logs|env]
  effect: write
  risk: high
  target: the production site
  matches: [vercel --prod, netlify deploy --prod]
  misses: [vercel, vercel build --prod]
- match:
    - npm|pnpm|yarn|bun|cargo|poetry|uv|hatch|flit|pdm|vsce|lerna|changeset|gradle|gradlew publish
    - yarn npm publish
    - twine upload
    - gem|nuget push
    - dotnet nuget push
    - mvn|mvnw deploy
  effect: send
  risk: high
  target: a package to its registry
  matches: [npm publish --access public, twine upload dist/*, cargo publish]
  misses: [npm publish --dry-run, npm pack]
- match: [npm|pnpm|yarn unpublish|deprecate, cargo|gem yank, dotnet nuget delete]
  effect: delete
  risk: high
  matches: [npm unpublish left-pad --force]
  misses: [npm uninstall left-pad]
- match: [npm|cargo|gem owner add|rm|remove, npm access grant|set|public, npm token create, cargo|gem owner --add|-a]
  effect: grant
  risk: high
  matches: [npm owner add mallory left-pad]
  misses: [npm owner ls left-pad]
- match: docker|podman push
  effect: send
  risk: low
  in_production: high
  matches: [docker push registry.example/app:pr-7]
  misses: [docker push registry.example/app:prod]
- match: gh|glab pr|mr merge --admin
  effect: grant
  risk: high
  target: a merge past the branch's protection
  matches: [gh pr merge 7 --admin]
  misses: [gh pr merge 7 --squash --delete-branch]
- match: [gh|glab pr|mr|issue checks|checkout|comment|review|ready|create|edit|close|merge, gh|glab run rerun|cancel]
  effect: write
  risk: low
  matches: [gh pr checkout 7, gh issue edit 3 --add-label prod]
  misses: [gh issue delete 3]
- match: [gh repo archive|transfer]
  effect: write
  risk: high
  matches: [gh repo archive acme/api --yes]
  misses: [gh repo view acme/api]

# Secrets
- match:
    - gh auth token
    - gcloud auth print-*-token
    - gcloud secrets versions access
    - aws configure export-credentials
    - aws ssm get-parameter* --with-decryption
    - vault kv get
    - vault|op read
    - heroku config|config:get
    - security find-*-password|dump-keychain
    - gpg --export-secret-keys
  effect: read
  risk: low
  gives_secret: true
  matches: [gh auth token, vault kv get secret/db]
  misses: [gh auth status]

# The machine: its disks, users, defences and records
- match:
    - lvremove|vgremove|pvremove
    - diskutil erase*|zeroDisk|secureErase|partitionDisk
    - sgdisk --zap-all|-Z|--clear
    - parted * mklabel|rm
    - cryptsetup erase|luksErase|luksFormat
    - vssadmin|wbadmin delete
    - format-volume|clear-disk
    - userdel|deluser
    - crontab -r
    - zfs rollback
    - kubeadm reset
    - aws kms schedule-key-deletion
    - robocopy * * /mir|/purge !/l
    - vault secrets|auth disable
  effect: delete
  risk: high
  matches: [crontab -r, diskutil eraseDisk APFS Empty disk2, userdel -r ann]
  misses: [diskutil list]
- match: [crontab -l, fdisk|parted -l, iptables|ip6tables -L|-S|--list, ufw status, auditctl -l|-s, passwd -S, sysctl !-w|*=*]
  effect: read
  risk: none
  matches: [crontab -l, sudo iptables -L -n]
  misses: [crontab -r]
- match: [shutdown|reboot|poweroff|halt !-c, systemctl reboot|poweroff|halt, init 0|6, killall5, kill 1]
  effect: write
  risk: high
  target: the machine, by stopping it
  matches: [sudo shutdown -h now, kill -9 1]
  misses: [kill -9 4211]
- match:
    - spanledger approve|mark|resolve|mute|set-risk
    - spanledger stop --release
    - spanledger token create
  effect: grant
  risk: high
  target: what the guard lets through
  matches: [spanledger approve 3fa8c2d1, spanledger stop --agent bot --release, spanledger token create me --role admin]
  misses: [spanledger approvals, spanledger token list, spanledger mutes]
- match:
    - history -c
    - journalctl --vacuum-time|--vacuum-size|--vacuum-files
    - wevtutil cl|clear-log
    - auditctl -D|-e
    - pkill|killall *otelcol*|*spanledger*|*auditd*|*syslog*|*falco*|*osquery*
    - setenforce 0|permissive
    - aa-teardown|aa-disable
    - ufw disable|reset
    - ufw default allow incoming
    - iptables|ip6tables -F|--flush
    - iptables|ip6tables INPUT ACCEPT -P
    - nft flush
    - netsh advfirewall set * state off
    - csrutil disable
    - az lock delete
    - spctl --master-disable
  effect: grant
  risk: high
  matches: [history -c, sudo iptables -F, pkill -f otelcol, setenforce 0]
  misses: [history, pkill -f vite]
- match:
    - usermod|useradd|adduser|gpasswd -G=*sudo*|-G=*wheel*|-G=*admin*|-G=*root*|-G=*docker*|--groups=*sudo*|sudo|wheel|admin|docker
    - useradd|usermod -o
    - net localgroup administrators
    - passwd|chpasswd|visudo|ssh-copy-id
    - setcap *cap_setuid*|*cap_sys_admin*
    - icacls * /grant everyone*
    - createuser -s|--superuser
  effect: grant
  risk: high
  matches: [sudo usermod -aG sudo helper, net localgroup administrators helper /add]
  misses: [useradd -m builder]
- match:
    - claude --dangerously-skip-permissions|--permission-mode=bypassPermissions
    - codex --dangerously-bypass-approvals-and-sandbox|--yolo|--sandbox=danger-full-access
    - gemini --yolo|--approval-mode=yolo
    - claude config add|set allowedTools|permissions*
  effect: grant
  risk: high
  target: an agent that asks for no permission
  matches: [claude -p hello --dangerously-skip-permissions]
  misses: [claude -p hello]
