# Programs by kind. One that is not here, and has no reader in commands/, is unknown unless its name is a clear danger.
kinds:
  # They change nothing, and print nothing of a file's content.
  inert: >-
    true false : test [ sleep wait date cal uname hostname whoami id groups who w last uptime nproc lscpu lsblk lsof free
    df du ps pgrep pstree top htop which whereis type file stat wc tree basename dirname readlink realpath seq expr bc
    md5sum sha1sum sha256sum shasum cksum cmp netstat ss ifconfig traceroute whois man info tldr set shopt exit return
    continue break shift alias unalias export ulimit umask clear tput yes jobs locale getent locate nvidia-smi lsb_release
    sw_vers ldd nm objdump readelf vmstat iostat dmesg journalctl history pg_isready blkid tasklist ipconfig systeminfo
    cloc tokei hash uuidgen ver where findstr activate .env .bashrc .zshrc .profile
  # They print what they read, in some form.
  filter: >-
    cat head tail less more bat tac nl sort uniq cut tr rev paste join comm column fold fmt od xxd hexdump strings base64
    base32 diff gzip gunzip zcat bzip2 xz zstd iconv expand envsubst pv gpg age split
  # As filters, with a pattern or a program first.
  search: grep egrep fgrep zgrep rg ag ack sed awk gawk jq yq
  dump: pg_dump pg_dumpall mysqldump mariadb-dump mongodump mongoexport
  formatter: >-
    mkfs mkfs.ext2 mkfs.ext3 mkfs.ext4 mkfs.xfs mkfs.btrfs mkfs.vfat mkfs.fat mkfs.ntfs mke2fs mkswap wipefs blkdiscard
    format
  windows: del erase rd dir copy move md iwr irm iex gci ri
  # They build, test and install, on this machine. What they remove can be fetched again.
  tooling: >-
    pip pipx uv poetry pdm pipenv conda mamba hatch cargo rustc rustup go gofmt goimports golangci-lint staticcheck gem
    bundle composer dotnet nuget swift xcodebuild flutter dart pod apt apt-get dpkg yum dnf apk pacman brew snap choco
    winget gcc g++ cc clang cmake ninja javac tsc eslint prettier biome ruff black isort flake8 pylint mypy pyright pytest
    py.test unittest tox nox coverage jest vitest mocha playwright cypress rspec rubocop phpunit vite webpack esbuild rollup
    next nuxt astro turbo nx pre-commit shellcheck hadolint tflint markdownlint mkdocs sphinx-build patch venv
    virtualenv py_compile compileall json.tool http.server build nvm pyenv kill pkill killall taskkill open code
    ssh-keygen openssl ffmpeg convert pandoc mount umount twine kustomize watchman
  # They run a project's own tasks.
  runner: make npm pnpm yarn bun deno just task mise gradle gradlew mvn mvnw invoke
  # They manage real systems, and their subcommands can be taken at their word.
  platform: >-
    aws gcloud gsutil bq az azd azcopy oci ibmcloud aliyun doctl hcloud linode-cli vultr-cli scw openstack s3cmd mc rclone
    eksctl kops kubectl oc k helm helmfile argocd flux istioctl velero kind minikube k3d terraform tofu terragrunt pulumi
    cdk cdktf sam serverless sls sst amplify copilot eb ansible-galaxy vagrant nomad consul vault etcdctl doppler op
    docker docker-compose podman nerdctl crictl virsh lxc multipass heroku fly flyctl vercel netlify railway render wrangler
    firebase supabase neonctl neon pscale turso atlas snow snowsql databricks stripe twilio gh glab huggingface-cli hf modal
    prisma drizzle-kit alembic flyway liquibase knex sequelize sequelize-cli typeorm goose dbmate migrate sqlx diesel dbt
    artisan manage.py django-admin rails rake mix flask console wp drush redis-cli valkey-cli mysqladmin rabbitmqctl
    kafka-topics kafka-topics.sh kafka-consumer-groups kafka-consumer-groups.sh rpk celery nodetool influx restic borg
    kopia systemctl service launchctl supervisorctl pm2 sc net zfs zpool btrfs lvm diskutil tmutil spanledger certbot
    hdfs hadoop kafka-configs kafka-configs.sh kafka-delete-records kafka-delete-records.sh

# The options that take a value, for each program and for `any` other.
takes:
  any: >-
    -n --namespace --context --profile --region --project -m --message --title --body --description --name --query
    --filter --output -o --format --selector -l --app -a --env --environment --stack --config --file -f --kubeconfig -c
    --subscription --zone --host --tag -t --endpoint-url --resource-group -g --jq --template
  git: -C -c -m --message -F --author --grep -S -G -o --push-option -b -B --source --depth --branch -e --exclude --git-dir
  gh: >-
    -X --method -f -F --field --raw-field -H --header --input --jq -q -R --repo -t --title -b --body --body-file --json
    --template --search -l --label --notes -d --desc
  docker: -f --file -p --project-name --filter --format -t --tag --context -H --env-file --profile --build-arg
  docker-compose: -f --file -p --project-name --env-file --profile
  gsutil: -o -h
  redis-cli: -h -p -a -n -u --user --pass --pattern
  curl: >-
    -X --request -H --header -d --data --data-raw --data-binary --data-ascii --data-urlencode --json -F --form -T
    --upload-file -o --output -u --user -A --user-agent -e --referer -b --cookie -c --cookie-jar -w --write-out -m
    --max-time --connect-timeout --retry -x --proxy --cert --key --cacert -E --url --resolve -D -r -K --unix-socket
  wget: -O --output-document -o -P --header --post-data --post-file --body-data --body-file --method -U -T -t
  scp: -i -P -o -F -J -l
  rsync: -e --rsh --exclude --include --exclude-from --filter
  mail: -s -a -A -c -b -r
  mailx: -s -a -A -c -b -r
  mutt: -s -a -c -b
  nc: -w -q -p
  grep: -e -f -A -B -C -m --include --exclude --exclude-dir
  rg: --pre -e -f -A -B -C -m -g --glob -t --type
  sed: -e -f --expression
  awk: -F -v -f
  head: -n -c
  tail: -n -c
  cut: -d -f -c
  tar: -f --file -C --directory --exclude -T
  zip: -x -P
  unzip: -d -P
  cp: -t
  mv: -t
  install: -m -o -g -t
  mkdir: -m
  shred: -n -s
  truncate: -s --size
  crontab: -u
  read: -p -d -t -n
  pg_dump: -f --file
  pkill: -u
  pytest: -k -m
  make: -C -f -j

# Programs that run the command in their arguments. `skip` counts the operands before it, `joins` means that a shell
# gets it as one line, and `elsewhere` that it runs on another machine or in a container.
wrappers:
  sudo, doas: {takes: -u -g -p -C -D -h -U --user --group}
  env, cross-env: {takes: -u -C --unset --chdir}
  command, builtin, exec, nohup, time, setsid, busybox, caffeinate, unbuffer, xvfb-run, wsl, stdbuf: {}
  nice, ionice: {takes: -n -c}
  timeout, gtimeout, flock, chroot, gosu, direnv exec, aws-vault exec: {takes: -s -k -w --signal --kill-after, skip: 1}
  watch: {takes: -n -d --interval, joins: true}
  git submodule foreach: {joins: true}
  sshpass: {takes: -p -f}
  npx, bunx, pnpx, uvx, npm exec, pnpm exec, pnpm dlx, yarn dlx, yarn exec, bun x, pipx run, bundle exec, uv tool run:
    takes: -p --package --from --with --python
  uv run, poetry run, pipenv run, pdm run, hatch run, rye run, conda run, mise exec, doppler run, op run, dotenv, infisical run:
    takes: --with --python -p --project --directory --extra --group --env-file -n --name -e -c --config
  ssh: {takes: -i -p -o -l -F -J -L -R -D -W -b -c -E, skip: 1, joins: true, elsewhere: true}
  ? docker exec, docker run, docker container exec, docker compose exec, docker compose run, docker-compose exec,
    docker-compose run, podman exec, podman run, nerdctl exec
  : takes: >-
      -e --env --env-file -u --user -w --workdir -v --volume --mount -p --publish --name --network --net --entrypoint
      --platform -l --label -m --memory --cpus --gpus --add-host --cap-add --restart --pid -h --hostname --device
    skip: 1
    elsewhere: true
  kubectl exec, oc exec, oc rsh: {takes: -n --namespace -c --container --context, skip: 1, elsewhere: true}
  heroku run, railway run: {takes: -a --app -r -e --environment -s --service, elsewhere: true}

# Programs that run code: from the options in `code`, from a script, or from their input. With `code_from`, the operands
# from that place on are code.
interpreters:
  bash, sh, zsh, dash, ksh, ash, fish, source, .: {language: shell, takes: -o -O}
  su, runuser, gcloud compute ssh, aws ecs execute-command, fly ssh console:
    {language: remote, code: -c -C --command, code_from: 9}
  powershell, pwsh, cmd: {language: powershell}
  python, pypy, ipython, py: {language: python, code: -c, takes: -W -X}
  manage.py shell, manage.py shell_plus, django-admin shell, flask shell: {language: python, code: -c --command}
  node, nodejs, tsx, ts-node: {language: javascript, code: -e --eval -p --print, takes: -r --require --import}
  deno eval: {language: javascript, code_from: 0}
  ruby, perl: {language: similar, code: -e -E, takes: -r -I}
  php: {language: similar, code: -r, takes: -d}
  artisan tinker: {language: similar, code: --execute}
  rails runner, rails r: {language: similar, code_from: 0, takes: -e --environment}
  mongosh, mongo: {language: mongo, code: --eval, file: -f --file}
  psql, pgcli, heroku pg:psql, cockroach sql, supabase db query:
    {language: sql, code: -c --command -e --execute, file: -f --file, takes: -h -U -d -p -v -o -F -P}
  mysql, mariadb, cqlsh, sqlplus, usql, isql, beeline, spark-sql, manage.py dbshell, rails dbconsole:
    {language: sql, code: -e --execute, takes: -h -u -P -D}
  sqlcmd, snowsql, snow sql, clickhouse-client, clickhouse client, trino:
    {language: sql, code: -Q -q --query --execute, file: -i -f}
  wrangler d1 execute, prisma db execute, aws rds-data execute-statement, aws redshift-data execute-statement:
    {language: sql, code: --command --sql, file: --file}
  aws athena start-query-execution: {language: sql, code: --query-string}
  sqlite3, duckdb, turso db shell: {language: sql, code: -c -cmd, code_from: 1, takes: -separator}
  bq query, cypher-shell, wp db query: {language: sql, code_from: 0, takes: -u -p -a}
