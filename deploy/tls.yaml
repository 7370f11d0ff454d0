# cluster.yaml and run.yaml, with every connection under TLS. They need the secret pdes-tls.
apiVersion: v1
kind: ConfigMap
metadata:
  name: pdes-tls
data:
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/tls.key
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: pdes
spec:
  scheduler:
    spec:
      securityContext: &pod-security
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      volumes: &volumes
        - {name: tmp, emptyDir: {}}
        - {name: tls, secret: {secretName: pdes-tls}}
      containers:
        - name: scheduler
          image: &image dactor-pdes:latest
          imagePullPolicy: IfNotPresent
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /tls, readOnly: true}
          envFrom: [{configMapRef: {name: pdes-tls}}]
          args: [dask, scheduler, --protocol=tls]
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 2
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: pdes
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 4
    spec:
      securityContext: *pod-security
      automountServiceAccountToken: false
      volumes: *volumes
      containers:
        - name: worker
          image: *image
          imagePullPolicy: IfNotPresent
          securityContext: *container-security
          volumeMounts: *mounts
          envFrom: [{configMapRef: {name: pdes-tls}}]
          # Left to itself, Dask would divide the pod's memory by the node's cores.
          args: [dask, worker, "tls://pdes-scheduler:8786", --name=$(DASK_WORKER_NAME), --nthreads=1, --memory-limit=$(MEMORY)]
          env:
            - {name: MEMORY, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
            - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
          # All processors wait for the slowest, so each needs a whole core.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: pdes-run
spec:
  backoffLimit: 2
  template:
    metadata:
      labels: {pdes-client: "true"}  # network-policy.yaml lets it in
    spec:
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: tls, secret: {secretName: pdes-tls}}
      containers:
        - name: driver
          image: dactor-pdes:latest
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /tls, readOnly: true}
          envFrom: [{configMapRef: {name: pdes-tls}}]
          env:
            # How long to wait for the scheduler, and then for the workers.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 600s}
          args:
            - dactor-pdes
            - run
            - airports
            - --scheduler=tls://pdes-scheduler:8786
            - --workers=4
            - --rebalance
